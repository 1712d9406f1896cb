/* Where an arm's joints can be. Each follows its own command as in channels.c, and the backup law commands zero. */

enum { STEPS = 5, WHOLE = STEPS }; /* the last step has no end; WHOLE stands for all of them at once */
static const double ROUNDING = 1e-11, LARGEST = 1e9;

typedef struct {
  Response response;
  double position_error, speed_error;
  double lower, upper; /* infinite for a joint that turns without end */
  double top_speed;
  double period; /* after which a sample may stand for the same pose, or 0 */
} Joint;

struct Known {
  Range positions[INPUTS], speeds[INPUTS];
  int is_carried; /* whether earlier samples have a part in it */
};

/* All that each joint's position can be during each step, and its speed at the step's end. */
typedef struct {
  double ends[STEPS];
  Range positions[STEPS + 1][INPUTS], speeds[STEPS][INPUTS];
} Sweep;

static Range widened(Range range, double by) { return (Range){range.low - by, range.high + by}; }
static Range both(Range a, Range b) { return (Range){lesser(a.low, b.low), greater(a.high, b.high)}; }
static double rounding_in(Range range) { return ROUNDING * (1 + magnitude(range)); }

static void measure(const Joint *joints, const double *sample, Known *known) {
  known->is_carried = 0;
  for (int i = 0; i < INPUTS; ++i) {
    known->positions[i] = widened((Range){sample[i], sample[i]}, joints[i].position_error);
    known->speeds[i] = widened((Range){sample[INPUTS + i], sample[INPUTS + i]}, joints[i].speed_error);
  }
}

/* By how much the next sample may widen a joint's range. With a memory it cannot, so the rows keep this only without. */
static double jitter(const Joint *joint, const Known *known) {
  return known->is_carried ? 0 : 2 * (joint->position_error + coasting(&joint->response, joint->speed_error));
}

/* Moves joint i on from `start` to `end` of a plan, and returns all that its position can be meanwhile. */
static Range move_joint(const Joint *joints, int i, const Plan *plan, double start, double end, Known *known) {
  Range during = known->positions[i];
  for (int k = 0; start < end; ++k) {
    const Phase *phase = k < plan->count ? plan->phases + k : NULL;
    double until = phase ? lesser(phase->until, end) : end;
    if (until <= start) continue;
    Travel travel;
    follow(&joints[i].response, known->speeds + i, phase ? phase->low[i] : 0, phase ? phase->high[i] : 0, until - start,
           &travel);
    Range now = integrate(known->positions + i, &travel, 0);
    during = now.low <= now.high ? both(during, now) : (Range){-INFINITY, INFINITY};
    start = until;
  }
  return during;
}

/* The first step lasts while commands may act, and the others share the time that the slowest joint takes to stop. */
static void choose_steps(const Joint *joints, const Known *known, double age, double *ends) {
  double longest = 0;
  for (int i = 0; i < INPUTS; ++i)
    longest = greater(longest, magnitude(known->speeds[i]) / joints[i].response.weak + 1.5 * joints[i].response.slow);
  for (int k = 0; k < STEPS; ++k) ends[k] = k + 1 < STEPS ? age + longest * k * (k + 3) / ((STEPS - 2) * (STEPS + 1)) : INFINITY;
}

/* Fills a sweep whose steps are chosen. Returns 0 unless all its positions are finite and of a size to compute with. */
static int sweep_out(const Joint *joints, const Known *known, const Plan *plan, Sweep *sweep) {
  Known moved = *known;
  int sane = 1;
  for (int i = 0; i < INPUTS; ++i) {
    Range whole = known->positions[i];
    for (int k = 0; k < STEPS; ++k) {
      Range during = move_joint(joints, i, plan, k ? sweep->ends[k - 1] : 0, sweep->ends[k], &moved);
      sweep->positions[k][i] = widened(during, rounding_in(during)), sweep->speeds[k][i] = moved.speeds[i];
      whole = both(whole, sweep->positions[k][i]);
    }
    sweep->positions[WHOLE][i] = whole, sane &= magnitude(whole) < LARGEST;
  }
  return sane;
}

/* As tube_carry. */
static int carry(const Joint *joints, const Known *before, const Plan *past, double elapsed, Known *known, double *size) {
  Known carried = *before, cut = *known;
  int off = -1;
  *size = QUIBBLE;
  for (int i = 0; i < INPUTS; ++i) {
    Range during = move_joint(joints, i, past, 0, elapsed, &carried), *position = carried.positions + i;
    double period = joints[i].period, jump = known->positions[i].low - position->low;
    double turns = period > 0 ? period * round(jump / period) : 0;
    position->low += turns, position->high += turns;
    double apart[] = {narrow(cut.positions + i, *position, 1e-3 * (rounding_in(during) + rounding_in(*position))),
                      narrow(cut.speeds + i, carried.speeds[i], 1e-3 * rounding_in(before->speeds[i]))};
    for (int kind = 0; kind < 2; ++kind)
      if (apart[kind] > *size) *size = apart[kind], off = kind * INPUTS + i;
  }
  if (off < 0) *known = cut, known->is_carried = 1;
  return off;
}
