/* Where a mobile base can be: the set that holds its state at a sample, and that set's way under a plan.
 *
 * The state is x, y, heading and a speed for each input: ahead, sideways if holonomic, and the turn rate. A position is
 * only ever bounded along a normal, never by a box, and counts from the sample's.
 */

enum { X, Y, HEADING, SPEEDS };             /* in the state */
enum { MOVES = INPUTS - 1, TURN = MOVES };  /* among the inputs */
enum { MOST_STEPS = 64, DIRECTIONS = 64 };

static const double PI = 3.14159265358979323846;

/* Of the size of all that enters a bound. A bound is fewer than 10^4 roundings deep, each of 1.1e-16 of that size. */
static const double ROUNDING = 1e-11;

typedef struct {
  double x, y;
} Point;

/* All vectors within `disc` of the box of half-widths x and y. */
typedef struct {
  double x, y, disc;
} Blur;

typedef struct {
  Response responses[INPUTS];
  Blur position_error, slip; /* slip is a share of the speed */
  double heading_error, speed_errors[INPUTS], heading_slip;
  double step, growth, length; /* steps start at `step`, and grow by that factor until `length` seconds are covered */
  double shared;               /* phases of a plan that end within this time share a step */
  double reach;                /* of the footprint's corners from the centre */
  double rest;                 /* the base is at rest once no point of it is faster */
  Point directions[DIRECTIONS + 1];
} Vehicle;

struct Known {
  Point place;
  double facing;                /* the sample's position and heading */
  Range heading, speeds[INPUTS]; /* the heading counts from `facing` */
  double least[DIRECTIONS + 1];  /* of direction . position; the last repeats the first */
  int is_carried;                /* whether earlier samples have a part in it */
};

/* An array for each quantity, so that the loops over the steps use vector instructions. */
typedef struct {
  int count;
  double ends[MOST_STEPS];                              /* [s]; the last step lasts for ever, and gives its start */
  double moving[MOST_STEPS];                            /* the time up to which the base may have been moving */
  double cos[MOST_STEPS], sin[MOST_STEPS];              /* of the middle of the step's headings */
  double cos_spread[MOST_STEPS], sin_spread[MOST_STEPS]; /* of their half-width */
  double ahead_low[MOVES][MOST_STEPS], ahead_high[MOVES][MOST_STEPS];
  double back_low[MOVES][MOST_STEPS], back_high[MOVES][MOST_STEPS];
  Point centres[MOST_STEPS], doubts[MOST_STEPS][MOVES]; /* roughly where it is, give or take these; to choose normals */
  Range headings[MOST_STEPS], speeds[MOST_STEPS][INPUTS]; /* at each step's end */
  double travel;                                        /* the longest way that the centre can go, without slip */
  double own_size, size;                                /* for ROUNDING: of the motion, and with the coordinates */
} Sweep;

INLINE double inner(Point a, Point b) { return a.x * b.x + a.y * b.y; }
INLINE double cross(Point a, Point b) { return a.x * b.y - a.y * b.x; }
INLINE Point minus(Point a, Point b) { return (Point){a.x - b.x, a.y - b.y}; }
INLINE Point moved(Point a, double by, Point b) { return (Point){a.x + by * b.x, a.y + by * b.y}; }
INLINE Point turned(Point a, double c, double s) { return (Point){c * a.x - s * a.y, s * a.x + c * a.y}; }
INLINE double smaller(double a, double b) { return a < b ? a : b; } /* one instruction; a NaN in b stays */
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE double longest_in(Blur blur) { return blur.disc + sqrt(blur.x * blur.x + blur.y * blur.y); }
INLINE double blur_along(Blur blur, Point n) { return blur.disc + blur.x * fabs(n.x) + blur.y * fabs(n.y); }

/* The least of r cos(a + e) for |e| within a spread, given r cos a and r sin a. */
INLINE double least_cos(double c, double s, double r, double cos_spread, double sin_spread) {
  double nearer = c * cos_spread - fabs(s) * sin_spread;
  return c > -r * cos_spread ? nearer : -r;
}

static void measure(const Vehicle *vehicle, const double *sample, Known *known) {
  known->place = (Point){sample[X], sample[Y]}, known->facing = sample[HEADING], known->is_carried = 0;
  known->heading = (Range){-vehicle->heading_error, vehicle->heading_error};
  for (int i = 0; i < INPUTS; ++i)
    known->speeds[i] = (Range){sample[SPEEDS + i] - vehicle->speed_errors[i], sample[SPEEDS + i] + vehicle->speed_errors[i]};
  for (int d = 0; d <= DIRECTIONS; ++d) known->least[d] = -blur_along(vehicle->position_error, vehicle->directions[d]);
}

/* The least of n . position at the sample. A unit n is a positive mix of the two directions beside it. */
static double start_along(const Vehicle *vehicle, const Known *known, Point n) {
  double turns = atan2(n.y, n.x) / (2 * PI);
  int d = (int)((turns < 0 ? turns + 1 : turns > 0 ? turns : 0) * DIRECTIONS) % DIRECTIONS;
  Point a = vehicle->directions[d], b = vehicle->directions[d + 1];
  double mixed = (cross(n, b) * known->least[d] + cross(a, n) * known->least[d + 1]) / cross(a, b);
  return greater(mixed, -blur_along(vehicle->position_error, n));
}

/* The fastest that a point of the base moves. */
static double top_speed(const Vehicle *vehicle, const Range *speeds) {
  double sum = vehicle->reach * magnitude(speeds[TURN]);
  for (int i = 0; i < MOVES; ++i) sum += magnitude(speeds[i]);
  return sum;
}

/* How long the backup law may take to bring these speeds down to rest. */
static double time_to_rest(const Vehicle *vehicle, const Range *speeds) {
  double longest = 0, lags = log(top_speed(vehicle, speeds) / vehicle->rest);
  for (int i = 0; i < INPUTS; ++i) {
    const Response *r = vehicle->responses + i;
    longest = greater(longest, magnitude(speeds[i]) / r->weak + lags * r->slow / (1 - r->error));
  }
  return longest;
}

/* Follows `known` under `plan` for `duration` seconds, which may be infinite. */
static void sweep_out(const Vehicle *vehicle, const Known *known, const Plan *plan, double duration, Sweep *sweep) {
  Range heading = known->heading, speeds[INPUTS];
  memcpy(speeds, known->speeds, sizeof speeds);
  Point centre = {0, 0}, doubts[MOVES] = {{0, 0}};
  double now = 0, step = vehicle->step, moving = 0;
  sweep->travel = 0;
  sweep->own_size = 1 + blur_along(vehicle->position_error, (Point){1, 1});
  int k = 0;
  for (int phase = 0; now < duration; ++k) {
    while (phase < plan->count && plan->phases[phase].until <= now) ++phase;
    const Phase *inputs = phase < plan->count ? plan->phases + phase : NULL;
    double end;
    if (inputs) end = inputs->until - now <= 1.001 * step || k >= MOST_STEPS / 2 ? inputs->until : now + step;
    else end = now >= vehicle->length || k == MOST_STEPS - 1 ? INFINITY : now + step, step *= vehicle->growth;
    for (int next = phase + 1; next < plan->count && plan->phases[next].until <= now + vehicle->shared; ++next)
      end = greater(end, plan->phases[next].until); /* under the first one's box, which is the widest */
    end = lesser(end, duration);
    if (top_speed(vehicle, speeds) > vehicle->rest || inputs)
      moving = end < INFINITY ? end : now + time_to_rest(vehicle, speeds);

    Travel travel[INPUTS];
    for (int i = 0; i < INPUTS; ++i)
      follow(vehicle->responses + i, speeds + i, inputs ? inputs->low[i] : 0, inputs ? inputs->high[i] : 0, end - now,
             travel + i);
    Range during = integrate(&heading, travel + TURN, vehicle->heading_slip);
    double middle = known->facing + (during.low + during.high) / 2, spread = smaller(PI, (during.high - during.low) / 2);
    double c = sweep->cos[k] = cos(middle), s = sweep->sin[k] = sin(middle);
    sweep->cos_spread[k] = cos(spread), sweep->sin_spread[k] = sin(spread);
    sweep->centres[k] = centre;
    for (int i = 0; i < MOVES; ++i) {
      const Travel *t = travel + i;
      sweep->ahead_low[i][k] = t->ahead.low, sweep->ahead_high[i][k] = t->ahead.high;
      sweep->back_low[i][k] = t->back.low, sweep->back_high[i][k] = t->back.high;
      Point axis = i ? (Point){-s, c} : (Point){c, s};
      double most = t->ahead.high - t->back.low, least = t->ahead.low - t->back.high;
      sweep->centres[k] = moved(sweep->centres[k], (t->ahead.high - t->back.high) / 2, axis);
      sweep->doubts[k][i] = moved(doubts[i], (t->ahead.high + t->back.high) / 2, axis);
      centre = moved(centre, (most + least) / 2, axis), doubts[i] = moved(doubts[i], (most - least) / 2, axis);
      sweep->travel += t->ahead.high + t->back.high;
      sweep->own_size += (t->ahead.high + t->back.high) * (1 + fabs(middle));
    }
    sweep->ends[k] = end < INFINITY ? end : now, sweep->moving[k] = moving, sweep->headings[k] = heading;
    memcpy(sweep->speeds[k], speeds, sizeof speeds);
    now = end;
  }
  sweep->count = k;
  sweep->own_size += 0 * (heading.low + heading.high); /* a NaN anywhere reaches every bound through the size */
  sweep->size = sweep->own_size + fabs(known->place.x) + fabs(known->place.y) + vehicle->reach * (1 + fabs(known->facing));
}

/* The least rates along a unit n, for each unit of travel ahead and back on one axis of the base during step k. */
INLINE void rates_along(const Sweep *sweep, int k, int axis, Point n, double slip, double *ahead, double *back) {
  Point own = turned(n, sweep->cos[k], -sweep->sin[k]);
  double c = axis ? own.y : own.x, s = axis ? own.x : own.y;
  *ahead = least_cos(c, s, 1, sweep->cos_spread[k], sweep->sin_spread[k]) - slip;
  *back = least_cos(-c, s, 1, sweep->cos_spread[k], sweep->sin_spread[k]) - slip;
}

/* The least that n . position gains over step k, and the least that it has gained at any time in that step. */
INLINE double gain_along(const Sweep *sweep, int k, Point n, double slip, double *dip) {
  double gain = *dip = 0, ahead, back;
  for (int i = 0; i < MOVES; ++i) {
    rates_along(sweep, k, i, n, slip, &ahead, &back);
    double far_ahead = sweep->ahead_high[i][k] * ahead, far_back = sweep->back_high[i][k] * back;
    gain += smaller(sweep->ahead_low[i][k] * ahead, far_ahead) + smaller(sweep->back_low[i][k] * back, far_back);
    *dip += smaller(0, far_ahead) + smaller(0, far_back);
  }
  return gain;
}

/* From `start`, the least of n . position during each step. */
static void travel_along(const Vehicle *vehicle, const Sweep *sweep, Point n, double start, double *restrict least) {
  double gains[MOST_STEPS], slip = blur_along(vehicle->slip, n);
  for (int k = 0; k < sweep->count; ++k) gains[k] = gain_along(sweep, k, n, slip, least + k);
  for (int k = 0; k < sweep->count; ++k) least[k] += start, start += gains[k];
}

/* For each direction, the least of direction . position at the sweep's end, counted from `shift` before its start. */
VECTORISED static void carry_directions(const Vehicle *restrict vehicle, const Known *restrict before,
                                        const Sweep *restrict sweep, Point shift, double *restrict carried) {
  for (int d = 0; d < DIRECTIONS; ++d) carried[d] = before->least[d] + inner(vehicle->directions[d], shift);
  for (int k = 0; k < sweep->count; ++k)
    for (int d = 0; d < DIRECTIONS; ++d) {
      Point n = {vehicle->directions[d].x, vehicle->directions[d].y};
      double dip;
      carried[d] += gain_along(sweep, k, n, blur_along(vehicle->slip, n), &dip);
    }
}

/* As tube_carry. `sweep` is that of `before` up to the sample of `known`. */
static int carry(const Vehicle *vehicle, const Known *before, const Sweep *sweep, Known *known, double *size) {
  Known both = *known;
  int off = -1, last = sweep->count - 1;
  Point shift = minus(before->place, known->place); /* it errs by a share of itself, however large the coordinates */
  double rounding = ROUNDING * (sweep->own_size + fabs(shift.x) + fabs(shift.y)), apart, ends[DIRECTIONS];
  *size = QUIBBLE;
  carry_directions(vehicle, before, sweep, shift, ends);
  for (int d = 0; d < DIRECTIONS; ++d) {
    Point n = vehicle->directions[d];
    double carried = ends[d] - rounding;
    both.least[d] = larger(carried, both.least[d]);
    apart = carried + known->least[(d + DIRECTIONS / 2) % DIRECTIONS];
    if (apart > *size) *size = apart, off = fabs(n.x) > fabs(n.y) ? X : Y;
  }
  both.least[DIRECTIONS] = both.least[0];

  /* A heading is known up to whole turns, so the two ranges must be too narrow to meet in two places. */
  Range heading = sweep->headings[last];
  double middle = (heading.low + heading.high) / 2, half = (heading.high - heading.low) / 2;
  middle = remainder(before->facing + middle - known->facing, 2 * PI);
  rounding += ROUNDING * (fabs(before->facing) + fabs(known->facing));
  if (half + vehicle->heading_error < 3) {
    apart = narrow(&both.heading, (Range){middle - half, middle + half}, rounding);
    if (off < 0 && apart > QUIBBLE) *size = apart, off = HEADING;
  }
  for (int i = 0; i < INPUTS; ++i) {
    apart = narrow(both.speeds + i, sweep->speeds[last][i], ROUNDING);
    if (off < 0 && apart > QUIBBLE) *size = apart, off = SPEEDS + i;
  }
  if (off < 0) *known = both, known->is_carried = 1;
  return off;
}
