# What the filter did on one tick. It follows the cmd_safe message that it describes, with the same stamp.
# Vectors are in the model's order, times are in seconds.

uint8 PASS=0      # the primary command went out unchanged
uint8 FILTERED=1  # the nearest safe command went out
uint8 BACKUP=2    # the backup law's command went out
uint8 STOP=3      # stop_command went out

std_msgs/Header header
uint64 tick                # counts from 0, so that a lost status shows
float64 time               # on the clock that the timeouts run on; only differences mean anything
uint32 config_id           # CRC-32 of the text on filter_config that was in force

uint8 mode
string reason              # the cause of the mode

float64[] command          # what went out
float64[] primary          # the primary command used; empty if there was none, or it had timed out
float64[] state            # the state used; empty in STOP
bool predicted             # the state is a prediction, since the last sample has timed out
bool new_state             # this is the first tick on this state sample
bool clipped               # the backup law's command had to be brought into the input set

string[] active_names      # the binding constraints ...
float64[] active_taus      # ... and where each binds along the backup flow
string[] margin_names
float64[] margins          # each constraint's smallest margin along the backup flow
float64 margin             # the smallest of them; NaN in STOP
float64 safety             # the smallest safety function h at the state; NaN in STOP
bool in_invariant_set      # the state is in C_I

float64 state_age          # since the oldest part of the state was received; inf if it never was
float64 command_age        # since the primary command was received; inf if it never was
float64 hold               # the time between state samples, or since the last one if that is longer
float64 delay              # from the latest state sample to the first command computed from it
bool hold_exceeded         # hold is over max_hold, where that is set
bool delay_exceeded        # delay is over max_delay, where that is set
float64 compute_time       # from the start of the tick until the command was published

float64 disturbance        # a lower bound on the norm of the recent disturbance
bool disturbance_exceeded  # that lower bound is over disturbance_bound
