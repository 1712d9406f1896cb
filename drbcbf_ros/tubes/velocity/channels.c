/* One speed v that follows its command u:  dv/dt = clip((u - v + d |v|) / lag, -limit, limit),  |d| <= error.
 *
 * The lag, the limit and d may vary in any way within their ranges. The right side rises with u, so the largest command
 * with the quickest rise and the slowest fall bounds v from above, in closed form. The same bounds -v.
 */

typedef struct {
  double fast, slow;   /* the ends of the lag's range [s] */
  double weak, strong; /* the ends of the acceleration limit's range; infinite for none */
  double error;        /* below 1 */
} Response;

typedef struct {
  double low, high;
} Range;

/* What one step covers: the integrals of the positive and of the negative part of the speed, both at least 0. */
typedef struct {
  Range ahead, back;
} Travel;

/* The upper bound after `span` seconds from v, under commands of at most u >= 0. The span may be infinite if u is 0.
 * It passes through at most four stretches: limited or not, below zero or above. */
static double speed_after(const Response *r, double v, double u, double span, double *ahead, double *back) {
  *ahead = *back = 0;
  for (int stretch = 0; stretch < 5; ++stretch) {
    double gain = v < 0 ? 1 + r->error : 1 - r->error, goal = u / gain, gap = goal - v;
    double lag = (gap > 0 ? r->fast : r->slow) / gain, limit = gap > 0 ? r->strong : r->weak;
    double knee = goal + (gap > 0 ? -limit : limit) * lag, taken, end, area;
    if (gap > 0 ? v < knee : v > knee) {
      end = v < 0 ? lesser(knee, 0) : knee;
      taken = fabs(end - v) / limit;
      if (taken >= span) taken = span, end = v + copysign(limit * span, gap);
      area = (v + end) / 2 * taken;
    } else {
      taken = v < 0 && u > 0 ? lag * log1p(-v / goal) : INFINITY;
      end = 0;
      if (taken >= span) taken = span, end = goal - gap * exp(-span / lag);
      area = (u > 0 ? goal * taken : 0) + lag * (v - end);
    }
    *(v < 0 ? back : ahead) += fabs(area);
    if (taken == span) return end;
    v = end, span -= taken;
  }
  return *ahead = *back = NAN;
}

/* Moves a range of speeds on, under any commands from `low` to `high` or 0. */
static void follow(const Response *r, Range *speed, double low, double high, double span, Travel *travel) {
  speed->high = speed_after(r, speed->high, greater(high, 0), span, &travel->ahead.high, &travel->back.low);
  speed->low = -speed_after(r, -speed->low, greater(-low, 0), span, &travel->back.high, &travel->ahead.low);
}

/* About how much further a slow speed carries under the backup law, if it is so much higher. */
static inline double coasting(const Response *r, double more) { return more * (r->slow / (1 - r->error) + more / r->weak); }

/* Moves on a range of the integral of v + d |v|, |d| <= slip < 1, and returns all that it holds during the step. */
static Range integrate(Range *position, const Travel *t, double slip) {
  Range during = {position->low - t->back.high * (1 + slip), position->high + t->ahead.high * (1 + slip)};
  position->low = during.low + t->ahead.low * (1 - slip);
  position->high = during.high - t->back.low * (1 - slip);
  return during;
}

static inline double magnitude(Range range) { return greater(range.high, -range.low); }

/* How far a sample and the carried set may lie apart before that counts as a contradiction. A wall clock's time is only
 * good to 2e-7 s, and a turn rate may change by some hundred in a second. */
static const double QUIBBLE = 1e-4;

/* Cuts `measured` down to `carried`, and returns how far apart they are: not above 0 if they meet. */
static double narrow(Range *measured, Range carried, double rounding) {
  Range both = {greater(measured->low, carried.low - rounding), lesser(measured->high, carried.high + rounding)};
  if (both.low <= both.high) *measured = both;
  return both.low - both.high;
}

/* The rate at which a row lets a bound fall: alpha of what is spare, but no more than one command can use. */
static inline double allowed_fall(const double *alpha, size_t terms, double age, double spare) {
  double sum = 0;
  spare = greater(spare, 0);
  while (terms--) sum = sum * spare * spare + alpha[terms];
  return lesser(sum, 1 / age) * spare;
}
