/* A whole tube: steps from a sample, under a plan, until it lies in the backup set. */

enum { ARRIVED, UNSAFE, TOO_WIDE, NOT_ARRIVED, OUT_OF_TIME }; /* how a tube ends, as in tube.py */
enum { HALVINGS = 4 };

/* The backup set, with what may be left of the sampling there, in the frame R0. As in tube.py. */
typedef struct {
  Program *heights; /* the backup-set functions, then what else must not be negative */
  double rate[INPUTS], error[INPUTS];
  double horizon, step, shortest; /* no shorter step pays */
  double lavish;                  /* the work up to which shorter ones can be afforded */
  size_t most_steps;
} Goal;

/* A tube stops when it arrives or is unsafe; or only when it arrives; or goes on for as long as it can. */
enum { HASTY, PATIENT, THOROUGH };

/* One tube to grow, and what comes of it. */
typedef struct {
  const double *sample, *anchor;
  const Plan *plan;
  double most_work;
  int care;
  double *bounds, arrival_time;
  Margin arrival[BACKUPS]; /* each backup-set function at the last look */
} Request;

/* The backup law as it goes out: within the box around the input set. */
static void backup_command(const Motion *motion, const double *sample, const double *anchor, double *command) {
  double relative[STATES];
  EACH(i, STATES) relative[i] = sample[i] - anchor[i];
  model_backup(relative, motion->parameters, command);
  EACH(i, INPUTS) command[i] = least_of(motion->upper[i], most_of(motion->lower[i], command[i]));
}

/* The hull of a phase's box and the backup command, less that command: the box, plus a segment from it to that. */
static void give_command(Givens *givens, const Phase *phase, const double *backup) {
  EACH(i, INPUTS) {
    double gap = most_of(phase->low[i], least_of(phase->high[i], backup[i])) - backup[i], *given = givens->command[i];
    given[0] = (phase->low[i] + phase->high[i]) / 2 - backup[i] - gap / 2;
    given[2] = gap / 2, given[3] = (phase->high[i] - phase->low[i]) / 2;
  }
}

static void take_slope(const Program *p, const Form *f, const Zonotope *z, double *slope) {
  EACH(j, STATES) slope[j] = 0;
  for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t)
    UNROLLED(j, STATES) slope[j] += p->terms[t] * z->flow[p->keys[t]][j];
}

static int conditions_hold(const Program *p, const Region *region, int first) {
  for (size_t k = first; k < p->output_count; ++k)
    if (side_of(p, region, output(p, k)) <= 0) return 0;
  return 1;
}

static void note_margins(const Program *p, const Swept *swept, Note *note) {
  EACH(j, SAFETIES) {
    Form *f = output(p, HEIGHTS + j);
    skim(p, f);
    if (!(f->centre > FAR * f->radius)) measure(p, &swept->region, f);
    note->margins[j].bound = most_of(lowest(f), -INFINITY);
    note->margins[j].spread = f->radius;
    take_slope(p, f, &swept->growth->set, note->margins[j].slope);
  }
}

/* Takes a step that ends at `end`, or a shorter one if it must. Returns whether it could. */
static int take_step(const Motion *motion, const Goal *goal, Growth *g, const Program *p, double end) {
  Note *note = g->notes + g->count;
  double middle[STATES];
  EACH(i, STATES) middle[i] = g->centre[i] + (end - g->time) / 2 * g->guess.centre[i];
  turn_frame(motion, g, middle), give_frame(g, motion->givens);
  const Inclusion last = g->found;
  for (int halvings = 0; halvings <= HALVINGS; ++halvings, end = (g->time + end) / 2) {
    double length = end - g->time;
    Swept swept;
    g->found = last;
    guess_ranges(g, g->count > 1 ? least_of(length / g->last_length, 2) : 0, 1.03);
    if (!enclose_step(motion, g, p, length, g->count ? MOST_TRIES / 2 : MOST_TRIES, &swept)) continue;
    if (!conditions_hold(p, &swept.region, CONDITIONS)) return 0;
    note_margins(p, &swept, note);
    if (!advance(g, &swept, length, 5 * goal->step)) continue;
    note->end = g->time = end, note->rate = g->found.rate, note->error = g->found.error;
    memcpy(note->centre, g->centre, sizeof g->centre), memcpy(note->axis, g->set.axis, sizeof note->axis);
    EACH(i, STATES) note->speed[i] = fabs(g->found.centre[i]) + g->found.radius[i];
    memcpy(note->unframe, g->unframe, sizeof g->unframe);
    g->before = last, g->last_length = length, g->is_halved = halvings > 0, g->count++;
    return 1;
  }
  return 0;
}

/* A lower bound on a form of degree 2. Once its sign is plain, just a number of that sign, if it `hurries`. */
static double least_on(const Program *p, const Swept *swept, Form *f, int hurries) {
  measure(p, &swept->region, f);
  double plain = lowest(f), room = f->centre - f->size[0] - f->size[3], slope[STATES] = {0};
  if (f->edge[QUADRATIC] == f->edge[QUADRATIC + 1] || (hurries && plain >= 0)) return plain;
  if (hurries && room < f->size[1]) return room - f->size[1];
  Square form = {{0}};
  for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t) slope[p->keys[t]] = -p->terms[t];
  for (int t = f->edge[QUADRATIC]; t < f->edge[QUADRATIC + 1]; ++t) {
    const int *factors = p->factors + 2 * (p->keys[t] - p->variable_count);
    form[factors[0]][factors[1]] -= p->terms[t] / 2, form[factors[1]][factors[0]] -= p->terms[t] / 2;
  }
  double most = quadratic_bound(&swept->growth->set, slope, form, f->size[1]);
  swept->growth->work += 4 * STEP_WORK;
  return most_of(plain, room - most - ROUNDING * f->spread);
}

/* Whether the tube lies in the backup set, with the backup law as calm as the set's invariance assumes. */
static int has_arrived(const Motion *motion, const Goal *goal, Growth *g, Request *request, int hurries) {
  Span rate, error;
  int calm = 1, inside = 1;
  recall(g, motion->frame, &rate, &error);
  EACH(i, INPUTS) {
    calm &= motion->age * most_of(-rate.low[i], rate.high[i]) <= goal->rate[i];
    calm &= most_of(-error.low[i], error.high[i]) <= goal->error[i];
  }
  if (hurries && !calm) return 0;
  const Program *p = goal->heights;
  Swept swept;
  sweep(motion, g, 0, &swept), give_staleness(motion, g, motion->age);
  evaluate(p, &swept.region);
  g->work += p->work;
  double least[BACKUPS];
  EACH(j, BACKUPS) {
    inside &= (least[j] = least_on(p, &swept, output(p, j), hurries)) >= 0;
    if (hurries && !inside) return 0;
  }
  calm = calm && conditions_hold(p, &swept.region, BACKUPS);
  int arrived = inside && calm;
  EACH(j, BACKUPS) {
    Form *f = output(p, j);
    Margin *margin = request->arrival + j;
    margin->bound = least[j] = arrived && hurries ? least_on(p, &swept, f, 0) : least[j];
    take_slope(p, f, &g->set, margin->slope);
  }
  /* Only an arrival leaves no bound negative. Until one, the bounds are those of the nearest miss. */
  double *bounds = request->bounds + SAFETIES, best = INFINITY, now = INFINITY;
  EACH(j, BACKUPS) {
    if (inside && !calm) least[j] = -1e-9;
    best = least_of(best, bounds[j]), now = least_of(now, least[j] = most_of(least[j], -INFINITY));
  }
  if (now > best) memcpy(bounds, least, sizeof least);
  return arrived;
}

static void start_growth(const Motion *motion, Growth *g, const double *sample, const double *anchor) {
  Note *notes = g->notes;
  memset(&g->time, 0, sizeof *g - offsetof(Growth, time));
  start_zonotope(&g->set, motion->errors, motion->error_is_ball);
  g->notes = notes, g->basis.pivots = motion->pivots;
  memcpy(g->centre, sample, sizeof g->centre);
  memcpy(g->frame, motion->frame, sizeof g->frame), memcpy(g->unframe, motion->unframe, sizeof g->unframe);
  EACH(i, STATES) motion->givens->anchor[i][0] = anchor[i];
  backup_command(motion, sample, anchor, g->backup);
}

/* What a step sweeps over counts as uncertainty, so steps are short where that costs most: at first, for longer if a
 * constraint is near, and wherever the remainders of the forms rival the disturbance. But whole steps
 * must still be able to reach the horizon in time. */
static double step_length(const Goal *goal, const Growth *g) {
  if (!g->count) return goal->shortest;
  double steps = g->time / goal->step, noise = g->found.noise;
  int near = 0;
  EACH(j, SAFETIES) near |= g->notes[g->count - 1].margins[j].bound < FAR * g->notes[g->count - 1].margins[j].spread;
  double share = steps < (near ? 20 : 4) || noise > 1 ? 0.25 : steps < (near ? 32 : 12) || noise > 0.4 ? 0.5 : 1;
  double foreseen = g->work * (1 + (goal->horizon - g->time) / goal->step / g->count);
  if (g->work > goal->lavish / 2 && foreseen > goal->lavish) share = 1; /* the first steps are no guide to the cost */
  double longest = most_of(2 * g->last_length, g->is_halved ? 0 : goal->shortest);
  return least_of(most_of(share * goal->step, goal->shortest), longest);
}

/* Takes the next step under the plan, to `horizon` at most. Returns whether it could. */
static int follow(const Motion *motion, const Goal *goal, Growth *g, const Plan *plan, double horizon) {
  double end = least_of(g->time + step_length(goal, g), horizon);
  int phase = 0;
  while (phase < plan->count && plan->phases[phase].until <= g->time) ++phase;
  g->age = motion->age;
  if (phase < plan->count) { /* a phase's box holds those of the later ones, so a step may outlast it */
    give_command(motion->givens, plan->phases + phase, g->backup);
    g->age = most_of(plan->phases[plan->count - 1].until, g->age); /* commands count from u_b at the first sample */
    end = least_of(end, most_of(plan->phases[phase].until, g->time + motion->age / 8));
  }
  const Program *p = phase < plan->count ? motion->early : motion->late;
  return g->count < (int)goal->most_steps && take_step(motion, goal, g, p, end > horizon * (1 - 1e-9) ? horizon : end);
}

/* Grows the tube, and leaves a note of each step. Unless it has ARRIVED, one of the bounds is negative. */
static int grow(const Motion *motion, const Goal *goal, Growth *g, Request *request) {
  const Plan *plan = request->plan;
  double expiry = most_of(motion->age, plan->count ? plan->phases[plan->count - 1].until : 0);
  double *bounds = request->bounds, horizon = most_of(goal->horizon, expiry + 2 * motion->age); /* time to grow calm */
  int safe = 1, arrived = 0, wait = 0, ending = NOT_ARRIVED, hurries = request->care != THOROUGH;
  start_growth(motion, g, request->sample, request->anchor);
  EACH(j, SAFETIES) bounds[j] = INFINITY;
  EACH(j, BACKUPS) bounds[SAFETIES + j] = -INFINITY;
  while (g->time < horizon && ending == NOT_ARRIVED && !(arrived && hurries)) {
    if (!follow(motion, goal, g, plan, horizon)) {
      ending = TOO_WIDE;
      break;
    }
    EACH(j, SAFETIES) safe &= (bounds[j] = least_of(bounds[j], g->notes[g->count - 1].margins[j].bound)) >= 0;
    if (!safe && request->care == HASTY) ending = UNSAFE;
    else if (g->work > request->most_work) ending = OUT_OF_TIME;
    else if (g->time >= expiry && (--wait <= 0 || g->time == horizon)) {
      arrived |= has_arrived(motion, goal, g, request, hurries && g->time < horizon);
      wait = 1 + g->count / 32;
    }
  }
  request->arrival_time = g->time;
  if (!arrived) { /* the bounds say by how much it missed, or else are -1 */
    int named = 0;
    if (ending != OUT_OF_TIME) has_arrived(motion, goal, g, request, 0);
    EACH(j, BACKUPS) named |= bounds[SAFETIES + j] < 0;
    EACH(j, BACKUPS) if (!named || bounds[SAFETIES + j] == -INFINITY) bounds[SAFETIES + j] = -1;
  }
  EACH(j, SAFETIES) if (!isfinite(bounds[j])) bounds[j] = -1;
  return !safe ? UNSAFE : arrived ? ARRIVED : ending;
}
