/* One step of the tube: enclose the motion by a linear inclusion, then move the zonotope along it.
 * docs/flow-tube.md proves it, with the same names.
 */

enum { PUSHES = CHANNELS + INPUTS + 1 }; /* symbols that keep their direction: the disturbance's, then a command's */
enum { MOST_TRIES = 12 };

typedef double Frame[INPUTS][INPUTS];

typedef struct {
  double low[INPUTS], high[INPUTS];
} Span;

/* What the programs are given: each entry's centre, its slack and its coefficients. As in dynamics.py. */
typedef struct {
  double state[STATES][3], anchor[STATES][2], stale[STATES][2], mismatch[INPUTS][3], command[INPUTS][4];
  double frame[INPUTS][INPUTS][2], unframe[INPUTS][INPUTS][2], lean[STATES][INPUTS][2];
} Givens;

/* What holds for a whole tube. As in tube.py. */
typedef struct {
  Program *early, *late; /* while a command may act, and after */
  Givens *givens;
  const double *parameters;
  double errors[STATES], lower[INPUTS], upper[INPUTS], age;
  Frame frame, unframe;                           /* R0 and its inverse */
  int pivots[INPUTS], leaning[STATES];            /* the rows of g that make R, and the others that are not 0 */
  int turns, error_is_ball;                       /* whether R follows the state */
} Motion;

/* A constraint over one step. The tube takes `spread` from it, and it changes with the sample by `slope`. */
typedef struct {
  double bound, spread, slope[STATES];
} Margin;

/* What is kept of a step. The backup law's rate of change, and what the state error does to it, are in its frame. */
typedef struct {
  double end, centre[STATES], axis[STATES], speed[STATES];
  Frame unframe;
  Span rate, error;
  Margin margins[SAFETIES];
} Note;

/* dy/dt lies in centre + slope (y - middle) + pushes + a box `rest` of the basis, so within `radius` of `centre`. */
typedef struct {
  double middle[STATES], centre[STATES], radius[STATES], rest[STATES], pushes[PUSHES][STATES];
  Square slope;
  double noise; /* the most that remainders add to a state's rate, as a multiple of all else that is unknown */
  Span rate, error;
} Inclusion;

typedef struct {
  Zonotope set;
  double time, centre[STATES], work;
  double backup[INPUTS]; /* at the sample */
  double age;            /* of the oldest sample that this step's input is measured from */
  Basis basis;
  Frame frame, unframe;
  Inclusion found, before, guess; /* for this step, and the one before; only the ranges of the guess count */
  double last_length;
  Note *notes;
  int count, is_halved;
} Growth;

/* The zonotope, a segment of travel and a box. After the states come the parameters in a range, each from -1 to 1. */
typedef struct {
  Region region;
  Growth *growth;
  double travel[STATES], box[STATES], axis[STATES + RANGES];
} Swept;

/* Work is counted in about the nanoseconds that it takes on a desktop processor. */
static const double QUERY_WORK = 15 + 7 * COLUMNS, STEP_WORK = 500 + STATES * (COLUMNS * (6 + 2 * STATES) + 30);

static double swept_reach(const Region *region, int count, const int *axes, const double *direction) {
  const Swept *swept = (const Swept *)region;
  double along = 0, boxed = 0;
  while (RANGES && count && axes[count - 1] >= STATES) boxed += fabs(direction[--count]);
  EACH(k, count) {
    along += direction[k] * swept->travel[axes[k]];
    boxed += fabs(direction[k]) * (swept->box[axes[k]] + ROUNDING * swept->axis[axes[k]]);
  }
  swept->growth->work += QUERY_WORK + count * COLUMNS;
  return support(&swept->growth->set, count, axes, direction) + fabs(along) + boxed;
}

/* Sets the states that the programs range over: all that the tube passes in `length`, if its velocity is as guessed. */
static void sweep(const Motion *motion, Growth *g, double length, Swept *swept) {
  *swept = (Swept){{swept->axis, swept_reach}, g};
  EACH(i, RANGES) swept->axis[STATES + i] = 1;
  EACH(i, STATES) {
    double travel = length ? length / 2 * g->guess.centre[i] : 0, middle = g->centre[i] + travel;
    swept->travel[i] = travel;
    swept->box[i] = (length ? length * g->guess.radius[i] : 0) + ROUNDING * (fabs(middle) + fabs(travel)) + 1e-30;
    swept->axis[i] = g->set.axis[i] + fabs(travel) + swept->box[i];
    motion->givens->state[i][0] = middle;
  }
}

/* The inverse, if it is accurate to 1e-11 of each input's span. */
static int invert(const Motion *motion, Frame matrix, Frame inverse) {
  double rows[INPUTS][2 * INPUTS];
  EACH(i, INPUTS) EACH(j, INPUTS) rows[i][j] = matrix[i][j], rows[i][INPUTS + j] = i == j;
  EACH(k, INPUTS) {
    int best = k;
    for (int i = k + 1; i < INPUTS; ++i) best = fabs(rows[i][k]) > fabs(rows[best][k]) ? i : best;
    double scale = 1 / rows[best][k];
    EACH(j, 2 * INPUTS) {
      double entry = rows[best][j] * scale;
      rows[best][j] = rows[k][j], rows[k][j] = entry;
    }
    EACH(i, INPUTS) {
      double factor = i == k ? 0 : rows[i][k];
      EACH(j, 2 * INPUTS) rows[i][j] -= factor * rows[k][j];
    }
  }
  EACH(i, INPUTS) {
    double residual = 0;
    EACH(j, INPUTS) {
      double entry = -(i == j), size = 0;
      EACH(k, INPUTS) entry += rows[i][INPUTS + k] * matrix[k][j], size += fabs(rows[i][INPUTS + k] * matrix[k][j]);
      residual += (fabs(entry) + 4e-15 * size) * (motion->upper[j] - motion->lower[j]);
      inverse[i][j] = rows[i][INPUTS + j];
    }
    if (!(residual <= 1e-11 * (motion->upper[i] - motion->lower[i]))) return 0;
  }
  return 1;
}

/* Takes the frame and the basis from g at a state. Where g loses rank, the last ones stay: any are sound. */
static void turn_frame(const Motion *motion, Growth *g, const double *state) {
  double gain[STATES][INPUTS];
  Frame frame, unframe;
  model_gain(state, motion->parameters, gain[0]);
  EACH(i, INPUTS) EACH(j, INPUTS) frame[i][j] = gain[motion->pivots[i]][j];
  if (motion->turns) {
    if (!invert(motion, frame, unframe)) return;
    memcpy(g->frame, frame, sizeof frame), memcpy(g->unframe, unframe, sizeof unframe);
  }
  EACH(i, STATES) if (motion->leaning[i]) EACH(j, INPUTS) {
    double lean = 0;
    EACH(k, INPUTS) lean += gain[i][k] * g->unframe[k][j];
    g->basis.lean[i][j] = most_of(-100, least_of(100, lean)), g->basis.leans = 1;
  }
}

static void give_frame(const Growth *g, Givens *givens) {
  EACH(i, INPUTS) EACH(j, INPUTS) givens->frame[i][j][0] = g->frame[i][j], givens->unframe[i][j][0] = g->unframe[i][j];
  EACH(i, STATES) EACH(j, INPUTS) givens->lean[i][j][0] = g->basis.lean[i][j];
}

/* Widens `span` by the image of another. */
static void widen_span(Span *span, Frame change, const Span *other) {
  EACH(i, INPUTS) {
    double centre = 0, radius = 0;
    EACH(j, INPUTS) {
      centre += change[i][j] * (other->low[j] + other->high[j]) / 2;
      radius += fabs(change[i][j]) * (other->high[j] - other->low[j]) / 2;
    }
    span->low[i] = least_of(span->low[i], centre - radius), span->high[i] = most_of(span->high[i], centre + radius);
  }
}

/* Whether a sample in force now may stem from this step. */
static inline int is_recent(const Growth *g, int k) { return k >= 0 && g->notes[k].end > g->time - g->age * (1 + 1e-9); }

/* The rates and errors of the recent steps, and 0, in a frame. */
static void recall(Growth *g, const Frame frame, Span *rate, Span *error) {
  *rate = *error = (Span){{0}};
  for (int k = g->count - 1; is_recent(g, k); --k) {
    Frame change = {{0}};
    EACH(i, INPUTS) EACH(l, INPUTS) EACH(j, INPUTS) change[i][j] += frame[i][l] * g->notes[k].unframe[l][j];
    widen_span(rate, change, &g->notes[k].rate), widen_span(error, change, &g->notes[k].error);
    g->work += 10 * INPUTS * INPUTS;
  }
}

/* Covers the rounding of a backup command, and that of the frames. */
static double input_allowance(const Motion *motion, const Frame frame, int i) {
  double total = 0;
  EACH(j, INPUTS) total += fabs(frame[i][j]) * (fabs(motion->lower[j]) + fabs(motion->upper[j]));
  return 1e-8 * total;
}

/* How far a sample in force can be from the state. Where the backup law jumps, that decides the side. */
static void give_staleness(const Motion *motion, const Growth *g, double age) {
  EACH(i, STATES) {
    double speed = fabs(g->guess.centre[i]) + g->guess.radius[i];
    for (int k = g->count - 1; is_recent(g, k); --k) speed = most_of(g->notes[k].speed[i], speed);
    motion->givens->stale[i][1] = (motion->errors[i] + age * speed) * (1 + 1e-9);
  }
}

static void read_span(const Program *p, const Region *region, int first, Span *span) {
  EACH(i, INPUTS) {
    Form *f = output(p, first + i);
    measure(p, region, f);
    span->low[i] = lowest(f), span->high[i] = highest(f);
  }
}

/* The outputs of a step's program: the velocity in the basis, then these. What follows must not be negative. */
enum { RATES = STATES, ERRORS = RATES + INPUTS, HEIGHTS = ERRORS + INPUTS, CONDITIONS = HEIGHTS + SAFETIES };

static void read_inclusion(const Program *p, const Swept *swept, const Basis *basis, Inclusion *found) {
  memset(found, 0, sizeof *found);
  Square columns = {{0}};
  double made[STATES] = {0}, given[STATES] = {0}, most = 0;
  EACH(i, STATES) {
    const Form *f = output(p, i);
    found->centre[i] = f->centre, found->rest[i] = f->slack;
    for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t) columns[p->keys[t]][i] = p->terms[t];
    for (int t = f->edge[DISTURBANCE_BALL]; t < f->edge[PARTS]; ++t) {
      if (p->keys[t] < PUSHES) found->pushes[p->keys[t]][i] = p->terms[t];
      else found->rest[i] += fabs(p->terms[t]);
      (p->keys[t] < OWN_SYMBOLS ? given : made)[i] += fabs(p->terms[t]);
    }
    most = most_of(given[i] / swept->axis[i], most);
  }
  EACH(i, STATES) found->noise = most_of(made[i] / most_of(given[i], 0.02 * most * swept->axis[i]), found->noise);
  convert(basis, 1, found->centre);
  EACH(j, STATES) convert(basis, 1, columns[j]);
  EACH(c, PUSHES) convert(basis, 1, found->pushes[c]);
  memcpy(found->radius, found->rest, sizeof found->rest), convert_box(basis, found->radius);
  EACH(i, STATES) {
    double direction[STATES], squares = 0, reach = 0;
    int axes[STATES], count = 0;
    EACH(j, STATES) if ((found->slope[i][j] = columns[j][i]) != 0) axes[count] = j, direction[count++] = columns[j][i];
    if (count == 1) reach = fabs(*direction) * swept->axis[*axes];
    if (count > 1) reach = swept_reach(&swept->region, count, axes, direction);
    EACH(c, DISCS) squares += found->pushes[c][i] * found->pushes[c][i];
    for (int c = DISCS; c < PUSHES; ++c) reach += fabs(found->pushes[c][i]);
    found->radius[i] = (found->radius[i] + reach + sqrt(squares)) * (1 + ROUNDING);
  }
  read_span(p, &swept->region, RATES, &found->rate), read_span(p, &swept->region, ERRORS, &found->error);
}

/* A range that goes on as it went from `before` to `now`, for a share of that change, and has room to spare. */
static void foresee(double *centre, double *radius, double old_centre, double old_radius, double share, double room) {
  double change = share * (*centre - old_centre);
  *radius = room * (*radius + share * most_of(0, *radius - old_radius)) + 0.3 * fabs(change) + 1e-9;
  *centre += change;
}

static void foresee_span(Span *guess, const Span *now, const Span *before, double share, double room) {
  EACH(i, INPUTS) {
    double centre = (now->low[i] + now->high[i]) / 2, radius = (now->high[i] - now->low[i]) / 2;
    double low = before->low[i], high = before->high[i];
    foresee(&centre, &radius, (low + high) / 2, (high - low) / 2, share, room);
    guess->low[i] = centre - radius, guess->high[i] = centre + radius;
  }
}

static void guess_ranges(Growth *g, double share, double room) {
  const Inclusion *now = &g->found, *before = share ? &g->before : now;
  EACH(i, STATES) {
    g->guess.centre[i] = now->centre[i], g->guess.radius[i] = now->radius[i];
    foresee(g->guess.centre + i, g->guess.radius + i, before->centre[i], before->radius[i], share, room);
  }
  foresee_span(&g->guess.rate, &now->rate, &before->rate, share, room);
  foresee_span(&g->guess.error, &now->error, &before->error, share, room);
}

/* Looks for an inclusion that holds for `length`, by guessing ranges until the ones that follow lie inside them. */
static int enclose_step(const Motion *motion, Growth *g, const Program *p, double length, int tries, Swept *swept) {
  Span past_rate, past_error;
  recall(g, g->frame, &past_rate, &past_error);
  double age = least_of(g->age, g->time + length);
  EACH(attempt, tries) {
    Span rate, error;
    EACH(i, INPUTS) {
      rate.low[i] = least_of(past_rate.low[i], g->guess.rate.low[i]);
      rate.high[i] = most_of(past_rate.high[i], g->guess.rate.high[i]);
      error.low[i] = least_of(past_error.low[i], g->guess.error.low[i]);
      error.high[i] = most_of(past_error.high[i], g->guess.error.high[i]);
      double low = error.low[i] - age * rate.high[i], high = error.high[i] - age * rate.low[i];
      motion->givens->mismatch[i][0] = (low + high) / 2;
      motion->givens->mismatch[i][2] = (high - low) / 2 * (1 + 1e-9) + input_allowance(motion, g->frame, i);
    }
    sweep(motion, g, length, swept), give_staleness(motion, g, age);
    evaluate(p, &swept->region);
    g->work += p->work;
    Inclusion *found = &g->found;
    read_inclusion(p, swept, &g->basis, found);
    int inside = 1;
    double total = 0;
    EACH(i, STATES) {
      inside &= fabs(found->centre[i] - g->guess.centre[i]) + found->radius[i] < g->guess.radius[i] * (1 - ROUNDING);
      found->middle[i] = motion->givens->state[i][0], total += found->radius[i];
    }
    EACH(i, INPUTS) {
      inside &= found->rate.low[i] >= rate.low[i] && found->rate.high[i] <= rate.high[i];
      inside &= found->error.low[i] >= error.low[i] && found->error.high[i] <= error.high[i];
    }
    if (inside || !(total < 1e30)) return inside;
    guess_ranges(g, 0, 1.05 + 0.03 * attempt);
  }
  return 0;
}

static inline void multiply_vector(Square matrix, const double *x, double *image) {
  double old[STATES];
  UNROLLED(k, STATES) old[k] = x[k];
  EACH(i, STATES) {
    double sum = 0;
    UNROLLED(k, STATES) sum += matrix[i][k] * old[k];
    image[i] = sum;
  }
}

/* scale A B + I. */
VECTORISED static void horner(double scale, Square a, Square b, Square result) {
  Square sum;
  EACH(i, STATES) {
    double row[STATES];
    UNROLLED(j, STATES) row[j] = 0;
    UNROLLED(k, STATES) if (a[i][k] != 0) UNROLLED(j, STATES) row[j] += scale * a[i][k] * b[k][j];
    UNROLLED(j, STATES) sum[i][j] = row[j];
  }
  memcpy(result, sum, sizeof sum);
  EACH(i, STATES) result[i][i] += 1;
}

/* Moves the tube on by `length` along the inclusion. Returns 0, and changes nothing, if the step is too long for it. */
static int advance(Growth *g, const Swept *swept, double length, double youth) {
  Inclusion *in = &g->found;
  Square step, size, series = {{0}}, flow;
  double extent[STATES], weights[STATES], next[STATES], rate = 0;
  EACH(i, STATES) EACH(j, STATES) step[i][j] = length * in->slope[i][j], size[i][j] = fabs(step[i][j]);

  /* All that the flow's matrix is applied to lies within `weights`, which |J| h stretches by at most `rate`. */
  EACH(i, STATES) weights[i] = extent[i] = swept->axis[i] + length * (fabs(in->centre[i]) + in->radius[i]);
  EACH(round, 4) {
    multiply_vector(size, weights, next);
    if (round < 3) EACH(i, STATES) weights[i] = extent[i] + 2 * next[i];
  }
  EACH(i, STATES) rate = most_of(next[i] / weights[i], rate);
  if (!(rate < 3)) return 0;
  double ceiling = 1 / pow(1 - rate / 8, 8), tail = (1 + rate) * ceiling * rate / 2; /* the ceiling is over exp(rate) */
  int order = 0;
  while (tail > 1e-7) tail *= rate / (++order + 2);
  EACH(i, STATES) series[i][i] = 1;
  for (int j = order; j > 0; --j) horner(1. / (j + 1), step, series, series);
  horner(1, step, series, flow);

  /* How far the flow of a push strays from its chord. */
  double bend[STATES] = {0}, box[STATES], part[STATES], most = 0;
  EACH(c, PUSHES + STATES) {
    int used = 0;
    EACH(i, STATES) used |= (part[i] = c < PUSHES ? in->pushes[c][i] : i == c - PUSHES ? in->rest[i] : 0) != 0;
    if (!used) continue;
    if (c >= PUSHES) convert(&g->basis, 1, part);
    multiply_vector(step, part, part), multiply_vector(step, part, part);
    EACH(i, STATES) bend[i] += fabs(part[i]) * length / 12;
  }
  memcpy(part, bend, sizeof part);
  for (int j = 1; j <= 3; ++j) {
    multiply_vector(size, part, part);
    EACH(i, STATES) bend[i] += part[i] /= j;
  }
  EACH(i, STATES) most = most_of(part[i] / weights[i], most);

  EACH(i, STATES) part[i] = g->centre[i] - in->middle[i];
  multiply_vector(step, part, part);
  EACH(i, STATES) part[i] += length * in->centre[i];
  multiply_vector(series, part, part);
  EACH(i, STATES) {
    g->centre[i] += part[i];
    box[i] = bend[i] + (tail + (1e-9 + most * rate / 4) * ceiling) * weights[i] + ROUNDING * fabs(g->centre[i]);
    part[i] = length / 2 * in->rest[i] + 1e-20;
  }
  convert_box(&g->basis, box);

  /* Half of each push enters before the flow, and half after it. A command's are boxed if there is no room to pin. */
  Zonotope *z = &g->set;
  int pins[INPUTS + 1], count = 0;
  for (int c = CHANNELS; c < PUSHES; ++c) {
    int used = 0;
    EACH(i, STATES) used |= (next[i] = in->pushes[c][i]) != 0;
    if (used && z->pinned + 2 * (count + 1) <= SLOTS) pins[count++] = c, used = 0;
    if (used) convert(&g->basis, -1, next);
    if (used) EACH(i, STATES) part[i] += length / 2 * fabs(next[i]);
  }
  set_box(z, add_slot(z, g->time, length / 2, in->pushes), &g->basis, part);
  EACH(k, count) pin(z, length / 2, in->pushes[pins[k]]);
  map_zonotope(z, flow);
  EACH(k, count) pin(z, length / 2, in->pushes[pins[k]]);
  int newest = add_slot(z, g->time + length, length / 2, in->pushes);
  thin(z, g->time + length, youth, &g->basis, box);
  EACH(i, STATES) box[i] += part[i];
  set_box(z, newest, &g->basis, box);
  measure_axes(z);
  g->work += STEP_WORK;
  return 1;
}
