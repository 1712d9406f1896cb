/* The verified loop. docs/method.md states what it guarantees, and proves it.
 *
 * A tick observes the sample, lets the QP propose a command, and retreats toward the backup command until the tube
 * verifies one. Only `verifies` decides what may go out.
 */

enum { PASS, FILTERED, REFUSED, INFEASIBLE, ASKED, BAD_INPUT, OUTCOMES }; /* as in filter.py */
enum { RECOVERING = 8, CONTRADICTED = 16 };                               /* added to the outcome */
enum { STEP, BACKUP_IN_LOOP, BACKUP_ALONE, BACKUP_AFTER_ANY };            /* what the caller asks for */

/* The bounds of a plan that only equals the backup's may differ from those by rounding. */
static const double SAME = 1e-10;

/* Two samples of the same time are taken to be so far apart [s]. A floor rests on what both of them say. */
static const double INSTANT = 1e-15;

typedef struct {
  int remembers;
  double time, sample[STATES];
  double first_time; /* of the first sample: commands from before it are unknown */
  double last_sent;  /* the time of the newest sample that a command was made from */
  Plan sent;         /* a phase for each command, or run of commands, that has not expired; not yet nested */
  Known known;
} Memory;

typedef struct {
  Tube *tube;
  Memory *memory;
  const double *given; /* the sample, the primary command, and the sample's time or NaN */
  double *record;      /* laid out as in result.py */
  double *contradiction;
  const double *ease;            /* 1 / sqrt(input_weights) */
  const double *reserves, *gaps; /* per constraint, as in tube.py */
  const double *patience;
  double *floors;                            /* M; minus infinity until it is set */
  double *levels, *backup_bounds, *bounds;   /* work space */
  size_t constraints, faces, scales, retreats;
  size_t has_sent;   /* whether the last call sent a verified command, and has not been followed by `drbcbf_prepare` */
  double age, delay; /* A = max_hold + max_delay, and max_delay */
  double leeway;     /* verify_ahead */
  Rows rows;         /* the first are the input set's faces */
} Loop;

/* What one tick works on. */
typedef struct {
  Known known;
  Plan flight; /* the commands in flight, each in a phase of its own */
  double backup[INPUTS];
  int timed, recovers, has_backup_bounds;
} Tick;

static void copy(double *to, const double *from, size_t count) { memcpy(to, from, count * sizeof *to); }

static void widen(Phase *phase, const double *low, const double *high) {
  for (int i = 0; i < INPUTS; ++i)
    phase->low[i] = lesser(phase->low[i], low[i]), phase->high[i] = greater(phase->high[i], high[i]);
}

static void remove_phase(Plan *plan, int index) {
  plan->count--;
  memmove(plan->phases + index, plan->phases + index + 1, (plan->count - index) * sizeof(Phase));
}

/* Adds commands that expire no earlier than the others. For room, the two phases that are shortest together merge. The
 * first takes no part, or a quick loop would put off its end for ever; nor does the new one, which would jolt the bounds. */
static void add_phase(Plan *plan, double until, const double *low, const double *high) {
  Phase *phases = plan->phases;
  phases[plan->count].until = until;
  copy(phases[plan->count].low, low, INPUTS), copy(phases[plan->count].high, high, INPUTS);
  int merged = plan->count++ - 1;
  if (merged < 0 || phases[merged].until < until) {
    if (plan->count <= MOST_PHASES) return;
    merged = 1;
    for (int k = 2; k + 2 < plan->count; ++k)
      if (phases[k + 1].until - phases[k - 1].until < phases[merged + 1].until - phases[merged - 1].until) merged = k;
  }
  widen(phases + merged + 1, phases[merged].low, phases[merged].high);
  remove_phase(plan, merged);
}

/* While one command may act, so may all that expire later. */
static void nest(Plan *plan) {
  for (int k = plan->count - 1; k > 0; --k) widen(plan->phases + k - 1, plan->phases[k].low, plan->phases[k].high);
}

static void plan_with(const Loop *loop, const Tick *tick, const double *u, Plan *plan) {
  *plan = tick->flight;
  add_phase(plan, loop->age, u, u);
  nest(plan);
}

static void drop_floors(const Loop *loop) {
  for (size_t j = 0; j < loop->constraints; ++j) loop->floors[j] = -INFINITY;
}

/* With nothing known of earlier commands, any input may act until the first of ours does. */
static void assume_any_input(const Loop *loop, Plan *plan) {
  plan->count = 0;
  if (loop->delay > 0) add_phase(plan, loop->delay, loop->rows.lower, loop->rows.upper);
}

/* Moves the memory on to this sample. Returns CONTRADICTED or 0. */
static int observe(const Loop *loop, Tick *tick, double time) {
  Memory *memory = loop->memory;
  Plan *sent = &memory->sent;
  double elapsed = time - memory->time;
  int off = -1, is_first = !memory->remembers || !(elapsed >= 0 && elapsed < INFINITY);
  if (is_first) {
    memory->remembers = 1, memory->first_time = memory->last_sent = time;
    assume_any_input(loop, sent);
    drop_floors(loop);
  } else if (elapsed > 0 || memcmp(memory->sample, loop->given, sizeof memory->sample)) {
    Plan past = *sent;
    nest(&past);
    off = tube_carry(loop->tube, &memory->known, &past, greater(elapsed, INSTANT), &tick->known, loop->contradiction + 1);
    if (off >= 0) loop->contradiction[0] = off, drop_floors(loop);
    for (int k = 0; k < sent->count; ++k) sent->phases[k].until -= elapsed;
    while (sent->count && sent->phases[0].until <= 0) remove_phase(sent, 0);
  } else {
    tick->known = memory->known;
  }
#ifdef FEEDBACK
  tube_resume(loop->tube, is_first ? NULL : &memory->known, &tick->known, tick->backup);
#endif
  memory->time = time, memory->known = tick->known, tick->flight = *sent;
  copy(memory->sample, loop->given, STATES);
  tick->recovers = time - memory->first_time >= loop->delay;
  return off >= 0 ? CONTRADICTED : 0;
}

static const double *backup_bounds(const Loop *loop, Tick *tick) {
  if (!tick->has_backup_bounds) {
    Plan plan;
    plan_with(loop, tick, tick->backup, &plan);
    tube_bound(loop->tube, &tick->known, &plan, NULL, loop->backup_bounds);
    tick->has_backup_bounds = 1;
  }
  return loop->backup_bounds;
}

/* The floor that a bound earns: 0 is safety, and less is recovery. */
static double floor_under(const Loop *loop, size_t j, double bound) {
  return bound >= 0 || !(loop->reserves[j] > 0) ? 0 : bound - loop->reserves[j];
}

/* Sets the floors that are not set, from what the backup law can hold: to 0 as soon as it can, and below that only once
 * a command waits and the unknown ones have passed. The floor of a constraint that a sensor redraws is set anew if even
 * the backup law has stayed below it for that constraint's patience. */
static void set_floors(const Loop *loop, Tick *tick, int may_recover) {
  double rested = loop->memory->time - loop->memory->last_sent;
  for (size_t j = 0; j < loop->constraints; ++j) {
    int unset = loop->floors[j] == -INFINITY;
    if (!unset && !(may_recover && rested >= loop->patience[j])) continue;
    double bound = backup_bounds(loop, tick)[j];
    if ((bound >= 0 || (may_recover && bound > -INFINITY)) && (unset || bound < loop->floors[j]))
      loop->floors[j] = floor_under(loop, j, bound);
  }
}

static double floor_of(const Loop *loop, const Tick *tick, size_t j) {
  return tick->recovers && loop->floors[j] > -INFINITY ? loop->floors[j] : 0;
}

static int is_allowed(const Loop *loop, const double *u) {
  for (size_t f = 0; f < loop->faces; ++f)
    if (!(slack_of(loop->rows.rows + f * WIDTH, u) >= 0)) return 0;
  return 1;
}

/* The theorem needs each bound to reach its floor. So that there is always room to turn and leave, a command must also
 * keep a gap above the floor, or else be no worse than the backup. */
static int verifies(const Loop *loop, Tick *tick, const double *u) {
  if (!is_allowed(loop, u)) return 0;
  for (size_t j = 0; j < loop->constraints; ++j) {
    double floor = floor_of(loop, tick, j), level = floor + loop->gaps[j];
    if (loop->gaps[j] > 0) level = lesser(level, backup_bounds(loop, tick)[j] - SAME);
    loop->levels[j] = greater(level, floor);
  }
  Plan plan;
  plan_with(loop, tick, u, &plan);
  tube_bound(loop->tube, &tick->known, &plan, loop->levels, loop->bounds);
  for (size_t j = 0; j < loop->constraints; ++j)
    if (!(loop->bounds[j] >= loop->levels[j])) return 0;
  copy(loop->record + MARGINS, loop->bounds, loop->constraints);
  copy(loop->record + MARGINS + loop->constraints, u, INPUTS);
  return 1;
}

/* The largest share of the primary command that no row cuts off. */
static int scaled(const Loop *loop, const double *primary, double *u, Binding *binding) {
  double share = 1;
  binding->count = 0;
  for (size_t r = 0; r < loop->rows.count; ++r) {
    const double *row = loop->rows.rows + r * WIDTH;
    double rate = dot(row, primary);
    if (rate < 0 && row[INPUTS] < -rate * share) share = row[INPUTS] / -rate, binding->rows[0] = r, binding->count = 1;
  }
  for (int i = 0; i < INPUTS; ++i) u[i] = share * primary[i];
  return share >= 0;
}

/* Rounding may leave a proposal a hair outside the input set. */
static void move_inside(const Loop *loop, const double *refuge, double *u) {
  for (int i = 0; i < INPUTS; ++i) u[i] = greater(loop->rows.lower[i], lesser(u[i], loop->rows.upper[i]));
  for (size_t f = 0; f < loop->faces; ++f)
    if (slack_of(loop->rows.rows + f * WIDTH, u) < 0)
      for (int i = 0; i < INPUTS; ++i) u[i] += 1e-9 * (refuge[i] - u[i]);
}

/* Bisects between a refused command and a refuge. It first tries to give up one input alone, the cheapest first. */
static int retreat(const Loop *loop, Tick *tick, const double *refused, const double *refuge) {
  double good[INPUTS], bad[INPUTS], u[INPUTS], costs[INPUTS];
  int found = 0;
  copy(bad, refused, INPUTS), copy(good, refuge, INPUTS);
  for (int i = 0; i < INPUTS; ++i) costs[i] = fabs(bad[i] - good[i]) / loop->ease[i];
  for (size_t tries = 0; !loop->scales && !found && tries < INPUTS && tries < loop->retreats / 2; ++tries) {
    int cheapest = 0;
    for (int i = 1; i < INPUTS; ++i) cheapest = costs[i] < costs[cheapest] ? i : cheapest;
    copy(u, bad, INPUTS), u[cheapest] = good[cheapest], costs[cheapest] = INFINITY;
    if (u[cheapest] == bad[cheapest] || !memcmp(u, good, sizeof u)) continue;
    if ((found = verifies(loop, tick, u))) copy(good, u, INPUTS);
  }
  for (size_t round = 0; round < loop->retreats; ++round) {
    for (int i = 0; i < INPUTS; ++i) u[i] = (good[i] + bad[i]) / 2;
    int verified = verifies(loop, tick, u);
    copy(verified ? good : bad, u, INPUTS), found |= verified;
  }
  return found;
}

/* A row's constraint and its time in microseconds as one number, which filter.py takes apart if it is asked to. */
static double label_of(const Loop *loop, size_t row) {
  const double *label = loop->rows.labels + 2 * row;
  return label[0] < 0 ? -1 : label[0] + (loop->constraints + loop->faces) * floor(label[1] * 1e6 + 0.5);
}

/* Leaves a verified command and its bounds in the record, or says why there is none. */
static int decide(Loop *loop, Tick *tick) {
  const double *primary = loop->given + STATES;
  double u[INPUTS], aim[INPUTS], *active = loop->record + MARGINS + loop->constraints + INPUTS;
  Plan plan;
  plan_with(loop, tick, tick->backup, &plan);
  copy(aim, primary, INPUTS);
  loop->rows.count = loop->faces, loop->rows.aim = aim;
  tick->has_backup_bounds = tube_propose(loop->tube, &tick->known, &plan, primary, &loop->rows, loop->backup_bounds);
  if (tick->timed) set_floors(loop, tick, tick->recovers);
  for (size_t j = 0; tick->has_backup_bounds && j < loop->constraints; ++j)
    if (!(loop->backup_bounds[j] >= floor_of(loop, tick, j))) return REFUSED; /* every plan holds the backup's */

  Binding binding;
  if (!(loop->scales ? scaled(loop, primary, u, &binding)
                     : nearest(loop->rows.rows, loop->rows.count, aim, loop->ease, 1e-12, u, &binding)))
    return INFEASIBLE;
  const double zero[INPUTS] = {0}, *refuge = loop->scales ? zero : tick->backup;
  move_inside(loop, refuge, u);
  for (int k = 0; k < binding.count; ++k) active[k] = label_of(loop, binding.rows[k]);
  if (memcmp(aim, primary, sizeof aim)) { /* the tube has steered, for the sake of what is nearest */
    size_t least = 0;
    for (size_t j = 1; j < loop->constraints; ++j) least = loop->backup_bounds[j] < loop->backup_bounds[least] ? j : least;
    loop->rows.labels[2 * loop->rows.capacity] = least;
    active[binding.count] = label_of(loop, loop->rows.capacity);
  }
  if (verifies(loop, tick, u)) {
    int same = 1;
    for (int i = 0; i < INPUTS; ++i) same &= u[i] == primary[i];
    return same ? PASS : FILTERED;
  }
  size_t j = 0;
  while (j < loop->constraints && loop->bounds[j] >= loop->levels[j]) ++j;
  if (j < loop->constraints) { /* named by the spare label after the last row */
    loop->rows.labels[2 * loop->rows.capacity] = j;
    active[binding.count] = label_of(loop, loop->rows.capacity);
  }
  return retreat(loop, tick, u, refuge) ? FILTERED : REFUSED;
}

/* Notes a command that goes out, and raises the floors to what it keeps. Returns RECOVERING or 0. */
static int commit(const Loop *loop, const Tick *tick, const double *u) {
  int recovering = 0;
  add_phase(&loop->memory->sent, loop->age, u, u);
  loop->memory->last_sent = loop->memory->time;
#ifdef FEEDBACK
  tube_commit(loop->tube, &loop->memory->known);
#endif
  for (size_t j = 0; j < loop->constraints; ++j) {
    loop->floors[j] = greater(floor_of(loop, tick, j), floor_under(loop, j, loop->record[MARGINS + j]));
    if (loop->floors[j] < 0) recovering = RECOVERING;
  }
  return recovering;
}

EXPORT size_t drbcbf_memory_size(void) { return sizeof(Memory); }

/* Verifies ahead every command near the last one, for a sample up to max_hold later. The next tick does this first if the
 * caller has not, so the commands are the same either way. */
EXPORT void drbcbf_prepare(Loop *loop) {
#ifdef FEEDBACK
  if (loop->has_sent && loop->leeway > 0 && loop->memory->remembers) {
    const double *last = loop->record + MARGINS + loop->constraints, *lower = loop->rows.lower, *upper = loop->rows.upper;
    double low[INPUTS], high[INPUTS];
    for (int i = 0; i < INPUTS; ++i) {
      double way = loop->leeway * (upper[i] - lower[i]);
      low[i] = greater(lower[i], last[i] - way), high[i] = lesser(upper[i], last[i] + way);
    }
    Plan plan = loop->memory->sent;
    add_phase(&plan, (2 * loop->age - loop->delay) * (1 + 1e-6), low, high);
    nest(&plan);
    tube_prepare(loop->tube, &loop->memory->known, &plan);
  }
#endif
  loop->has_sent = 0;
}

EXPORT int drbcbf_verify(Loop *loop, int asked) {
  drbcbf_prepare(loop);
  double time = loop->given[STATES + INPUTS], *command = loop->record + MARGINS + loop->constraints;
  for (int i = 0; i < STATES + INPUTS; ++i)
    if (!isfinite(loop->given[i])) return BAD_INPUT;
  Tick tick;
  tick.recovers = tick.has_backup_bounds = tick.flight.count = 0;
  loop->record[SAFETY] = tube_measure(loop->tube, loop->given, &tick.known, tick.backup);
  for (int k = 0; k < WIDTH; ++k) command[INPUTS + k] = -1;
  tick.timed = time == time;
  int notes = tick.timed ? observe(loop, &tick, time) : 0;
  if (!tick.timed && asked != BACKUP_ALONE) assume_any_input(loop, &tick.flight);
  if (!tick.timed && asked == STEP) loop->memory->remembers = 0;

  int outcome = asked == STEP ? decide(loop, &tick) : ASKED;
  loop->has_sent = outcome <= FILTERED && tick.timed;
  if (outcome <= FILTERED) return outcome | notes | (tick.timed ? commit(loop, &tick, command) : 0);
  if (tick.timed) set_floors(loop, &tick, 0);
  backup_bounds(loop, &tick);
  for (size_t j = 0; j < loop->constraints; ++j) loop->record[MARGINS + j] = greater(loop->backup_bounds[j], -INFINITY);
  copy(command, tick.backup, INPUTS);
#ifdef FEEDBACK
  if (tick.timed) { /* later tubes cover the backup law only on their own samples. Outside the input set it is moved. */
    int stays = is_allowed(loop, command);
    add_phase(&loop->memory->sent, loop->age, stays ? command : loop->rows.lower, stays ? command : loop->rows.upper);
    tube_commit(loop->tube, &loop->memory->known);
  }
#endif
  return outcome | notes;
}
