/* An arm among walls, obstacles and its own links, as a tube of the verified loop. */

enum { MOST_CONTACTS = 4 };   /* rows for one pair */
enum { MOST_TRIES = 20000 };  /* contacts in one pass. Past that no ball is opened, which only loosens a bound. */
static const double SIGHT = 0.1;  /* [m]: with no command to judge, a bound beyond this is not refined */
static const double BAND = 0.01;  /* [m] behind a pair's nearest contact, within which others get rows too */
static const double SLIGHT = 1e-4; /* [m/rad]: a smaller slope is left out of the rows, or it would stop its joint */
static const double SWING = 0.02; /* [s]: the rows keep as far off as a contact's joints can move it in this time */

/* A link's spheres, and what they are kept from. The pairs of one link follow each other. */
typedef struct {
  int ball, other, constraint;
  double bound; /* over the last survey's sweep */
} Pair;

typedef struct {
  Sweep surveyed, sweep;
  Pose poses[STEPS + 1];
  int has_survey, tries;
} Work;

struct Tube {
  Joint joints[INPUTS];
  double workspace[6];
  const Body *bodies;
  const Ball *balls;
  Pair *pairs;
  const double *alpha;
  const double *levers; /* by joint: the most that a unit of it moves any two spheres apart or together */
  Work *work;
  size_t body_count, pair_count, alpha_terms, constraints;
  double age, reserve, leeway;
  double rounding; /* [m] */
};

/* The search for one pair's least bound. A ball whose bound reaches `enough` is not opened. */
typedef struct {
  double enough, least;
  double hopeless; /* one sphere below this ends the search */
  const double *primary, *speeds; /* if rows are wanted. A contact then matters only if these close on it in time. */
  double notice;                  /* [s] */
  int still, wanted, count;
  Contact nearest[MOST_CONTACTS]; /* the `wanted` nearest, in order, each pair of spheres at its worst step */
} Search;

static const Pose *pose_at(Tube *tube, int step) {
  Pose *pose = tube->work->poses + step;
  if (!pose->ready) take_pose(tube->bodies, tube->body_count, tube->work->sweep.positions[step], pose);
  return pose;
}

static void begin_pass(Work *work) {
  for (int k = 0; k <= STEPS; ++k) work->poses[k].ready = 0;
  work->tries = 0;
}

static void try_contact(Tube *tube, const Search *s, int ball, int other, int step, Contact *c) {
  c->ball = ball, c->other = other, c->step = step, tube->work->tries++;
  bound_contact(tube->bodies, tube->balls, tube->workspace, pose_at(tube, step), s->still, c);
  c->bound -= tube->rounding;
}

static void keep(Search *s, const Contact *c) {
  int at = 0;
  while (at < s->count && (s->nearest[at].ball != c->ball || s->nearest[at].other != c->other)) ++at;
  if (at == s->wanted) --at;
  if (at < s->count && s->nearest[at].bound <= c->bound) return;
  s->count += at == s->count;
  for (; at > 0 && s->nearest[at - 1].bound > c->bound; --at) s->nearest[at] = s->nearest[at - 1];
  s->nearest[at] = *c;
  s->enough = lesser(s->enough, s->nearest[0].bound + BAND);
  if (s->count == s->wanted) s->enough = lesser(s->enough, s->nearest[s->count - 1].bound);
}

static int is_open(const Tube *tube, const Search *s, const Contact *c) {
  if (!(c->bound < s->enough) || s->least < s->hopeless || tube->work->tries >= MOST_TRIES) return 0;
  if (!s->primary || c->bound < 2 * tube->leeway) return 1;
  return c->bound < 2 * tube->leeway - s->notice * lesser(dot(c->slopes, s->primary), dot(c->slopes, s->speeds));
}

/* Opens the larger ball, and goes into its nearer half first. */
static void descend(Tube *tube, Search *s, const Contact *c) {
  const Ball *ball = tube->balls + c->ball, *other = c->other < 0 ? NULL : tube->balls + c->other;
  int opens_other = other && other->children && (!ball->children || other->radius > ball->radius);
  int first = opens_other ? other->children : ball->children;
  int open = is_open(tube, s, c);
  if (!first || !open) {
    s->least = lesser(s->least, c->bound);
    if (open) keep(s, c);
    return;
  }
  Contact halves[2];
  for (int k = 0; k < 2; ++k)
    try_contact(tube, s, opens_other ? c->ball : first + k, opens_other ? first + k : c->other, c->step, halves + k);
  int nearer = halves[1].bound < halves[0].bound;
  descend(tube, s, halves + nearer), descend(tube, s, halves + !nearer);
}

/* A pair's bound for ever: over the whole sweep at once if that is enough, or else step by step, the worst first. */
static double bound_pair(Tube *tube, const Pair *pair, Search *s) {
  Contact whole, steps[STEPS];
  s->least = INFINITY, s->count = 0;
  try_contact(tube, s, pair->ball, pair->other, WHOLE, &whole);
  if (s->still || !is_open(tube, s, &whole)) return descend(tube, s, &whole), s->least;
  int worst = 0;
  for (int k = 0; k < STEPS; ++k) {
    try_contact(tube, s, pair->ball, pair->other, k, steps + k);
    if (steps[k].bound < steps[worst].bound) worst = k;
  }
  for (int k = 0; k < STEPS; ++k) {
    descend(tube, s, steps + (worst + k) % STEPS);
    if (s->count) s->enough = lesser(s->enough, s->nearest[0].bound);
  }
  return s->least;
}

/* A link's outermost ball over the whole sweep. It settles most of the link's pairs at a glance. */
typedef struct {
  int ball;
  Vec centre;
  double radius, speed;
} Glance;

static double glance_at(Tube *tube, const Pair *pair, const double *command, Glance *g) {
  if (g->ball != pair->ball) {
    const Ball *ball = tube->balls + pair->ball;
    const Pose *pose = pose_at(tube, WHOLE);
    g->ball = pair->ball, g->centre = placed(pose->frames + ball->body, ball->centre);
    g->radius = stray(tube->bodies, pose, ball->body, g->centre, ball->radius, command, &g->speed);
    g->radius += ball->radius + tube->rounding;
  }
  if (pair->other < 0) return inside_by(tube->workspace, -1 - pair->other, g->centre) - g->radius;
  const Ball *other = tube->balls + pair->other;
  return other->body ? -INFINITY : length(sub(g->centre, other->centre)) - other->radius - g->radius;
}

/* The joints' limits are the first constraints, the lower and then the upper of each joint that has any. */
static void bound_limits(const Tube *tube, const Range *positions, double *bounds) {
  for (size_t j = 0; j < tube->constraints; ++j) bounds[j] = FAR;
  for (int i = 0; i < INPUTS; ++i)
    if (tube->joints[i].lower > -INFINITY)
      *bounds++ = positions[i].low - tube->joints[i].lower, *bounds++ = tube->joints[i].upper - positions[i].high;
}

static void give_up(const Tube *tube, double *bounds) {
  for (size_t j = 0; j < tube->constraints; ++j) bounds[j] = -INFINITY;
}

static const double NO_COMMAND[INPUTS];

static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup) {
  measure(tube->joints, sample, known);
  double least = FAR;
  for (int i = 0; i < INPUTS; ++i) {
    tube->work->sweep.positions[WHOLE][i] = (Range){sample[i], sample[i]}, backup[i] = 0;
    least = lesser(least, lesser(sample[i] - tube->joints[i].lower, tube->joints[i].upper - sample[i]));
  }
  begin_pass(tube->work);
  Glance glance = {-1};
  Search s;
  s.primary = NULL, s.still = s.wanted = 1, s.hopeless = -INFINITY;
  for (const Pair *pair = tube->pairs; pair < tube->pairs + tube->pair_count; ++pair)
    if (glance_at(tube, pair, NO_COMMAND, &glance) < least) s.enough = least, least = lesser(least, bound_pair(tube, pair, &s));
  return least;
}

static int tube_carry(Tube *tube, const Known *before, const Plan *past, double elapsed, Known *known, double *size) {
  return carry(tube->joints, before, past, elapsed, known, size);
}

/* A command held for an instant moves the whole backup flow by the command times that instant, so a bound's rate is the
 * slopes times the command. The row keeps some leeway, which the arm needs to leave at speed: any joint may lead.
 *
 * With half of that used up, what moves must lead away a little. With nearly all, the joints that lead closer are held
 * to what the tube will verify, so that a way out stays open however small the room.
 */
static void add_contact(const Tube *tube, const Known *known, const double *speeds, const Contact *c, int constraint,
                        const double *primary, Rows *rows) {
  double row[WIDTH], closing[WIDTH], swing = 0, doubt = 0, room = c->bound >= 0 ? c->bound : tube->reserve;
  for (int i = 0; i < INPUTS; ++i) swing += fabs(c->slopes[i]) * tube->joints[i].top_speed * SWING;
  if (!(swing > 0)) return;
  for (int i = 0; !known->is_carried && i < INPUTS; ++i) doubt += fabs(c->slopes[i]) * jitter(tube->joints + i, known);
  double leeway = lesser(swing, tube->leeway), used = lesser(greater(1 - c->bound / leeway, 0), 1);
  double tilt = 0.2 * (used - 0.5);
  closing[INPUTS] = room / (4 * tube->age);
  for (int i = 0; i < INPUTS; ++i) {
    double slope = fabs(c->slopes[i]) > SLIGHT ? c->slopes[i] : 0, rate = slope * primary[i];
    double speed = slope * speeds[i];
    row[i] = slope * (rate > 0 ? 1 - tilt : 1), closing[i] = rate < 0 ? slope : 0;
    closing[INPUTS] += rate < 0 ? greater(-speed, 0) : 0;
  }
  row[INPUTS] = allowed_fall(tube->alpha, tube->alpha_terms, tube->age, c->bound - leeway - doubt);
  add_row(rows, row, constraint, tube->work->sweep.ends[c->step + 1 < STEPS ? c->step : STEPS - 2]);
  if (used > 0.8) add_row(rows, closing, constraint, 0);
}

static void add_limits(const Tube *tube, const Known *known, const double *bounds, Rows *rows) {
  for (int i = 0, j = 0; i < INPUTS; ++i)
    for (int way = 1; way >= -1 && tube->joints[i].lower > -INFINITY; way -= 2, ++j) {
      double row[WIDTH] = {0}, spare = bounds[j] - tube->reserve / 2 - jitter(tube->joints + i, known);
      row[i] = way, row[INPUTS] = allowed_fall(tube->alpha, tube->alpha_terms, tube->age, spare);
      add_row(rows, row, j, tube->work->sweep.ends[STEPS - 2]);
    }
}

/* The bounds under a plan, kept for the commands that are tried next, and the rows if `primary` is given. */
static void survey(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows, double *bounds) {
  Work *work = tube->work;
  choose_steps(tube->joints, known, tube->age, work->sweep.ends);
  if (!(work->has_survey = sweep_out(tube->joints, known, plan, &work->sweep))) return give_up(tube, bounds);
  work->surveyed = work->sweep;
  begin_pass(work);
  bound_limits(tube, work->sweep.positions[WHOLE], bounds);
  double command[INPUTS], speeds[INPUTS], notice = greater(1 / greater(tube->alpha[0], 1), tube->age);
  for (int i = 0; i < INPUTS; ++i) {
    double top = tube->joints[i].top_speed;
    command[i] = primary ? greater(lesser(primary[i], top), -top) : 0;
    speeds[i] = (known->speeds[i].low + known->speeds[i].high) / 2;
  }
  if (primary) add_limits(tube, known, bounds, rows);
  Glance glance = {-1};
  Search s;
  s.still = 0, s.hopeless = -INFINITY, s.wanted = primary ? MOST_CONTACTS : 1;
  s.primary = primary ? command : NULL, s.speeds = speeds, s.notice = notice;
  for (Pair *pair = tube->pairs; pair < tube->pairs + tube->pair_count; ++pair) {
    pair->bound = glance_at(tube, pair, command, &glance);
    s.enough = primary ? 2 * tube->leeway + glance.speed * notice : SIGHT, s.count = 0;
    if (pair->bound < s.enough) pair->bound = bound_pair(tube, pair, &s);
    bounds[pair->constraint] = lesser(bounds[pair->constraint], pair->bound);
    for (int k = 0; primary && k < s.count; ++k)
      add_contact(tube, known, speeds, s.nearest + k, pair->constraint, primary, rows);
  }
}

/* The next command is mostly like the last. So the survey lets that one go on, and leaves little to verify. Its plan
 * holds the one in flight, whose own bounds are needed only if it is not clear. */
static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds) {
  Plan onward = *plan;
  size_t faces = rows->count;
  int last = plan->count - 1, clear = last > 0;
  if (clear) {
    onward.phases[last] = plan->phases[last - 1], onward.phases[last].until = plan->phases[last].until;
    survey(tube, known, &onward, primary, rows, bounds);
    for (size_t j = 0; j < tube->constraints; ++j) clear &= bounds[j] >= 0;
  }
  if (!clear) rows->count = faces, survey(tube, known, plan, primary, rows, bounds);
  return 1;
}

/* The most by which any clearance over the sweep can be less than over the surveyed one. */
static double drop_since_survey(const Tube *tube) {
  double most = 0;
  for (int k = 0; k < STEPS; ++k) {
    const Range *now = tube->work->sweep.positions[k], *then = tube->work->surveyed.positions[k];
    double drop = 0;
    for (int i = 0; i < INPUTS; ++i)
      drop += tube->levers[i] * greater(greater(then[i].low - now[i].low, now[i].high - then[i].high), 0);
    most = greater(most, drop);
  }
  for (int i = 0; i < INPUTS; ++i) { /* the levers hold near a slide's limits */
    Range range = both(tube->work->sweep.positions[WHOLE][i], tube->work->surveyed.positions[WHOLE][i]);
    if (range.low < tube->joints[i].lower - OVERRUN || range.high > tube->joints[i].upper + OVERRUN) return INFINITY;
  }
  return most;
}

static void tube_bound(Tube *tube, const Known *known, const Plan *plan, const double *levels, double *bounds) {
  Work *work = tube->work;
  if (!levels || !work->has_survey) return survey(tube, known, plan, NULL, NULL, bounds);
  if (!sweep_out(tube->joints, known, plan, &work->sweep)) return give_up(tube, bounds);
  begin_pass(work);
  bound_limits(tube, work->sweep.positions[WHOLE], bounds);
  double drop = drop_since_survey(tube);
  Search s;
  s.primary = NULL, s.still = 0, s.wanted = 1;
  for (const Pair *pair = tube->pairs; pair < tube->pairs + tube->pair_count; ++pair) {
    /* Recovering with one link is no leave to touch with another. */
    double level = pair->bound >= 0 ? greater(levels[pair->constraint], 0) : levels[pair->constraint];
    double bound = pair->bound - drop;
    s.hopeless = level, s.enough = greater(level, 0); /* in recovery the floor follows the bound, so find the least */
    if (!(bound >= s.enough)) bound = greater(bound, bound_pair(tube, pair, &s));
    bounds[pair->constraint] = bound >= level ? lesser(bounds[pair->constraint], bound) : -INFINITY;
    if (!(bound >= level)) return;
  }
}

EXPORT size_t drbcbf_work_size(void) { return sizeof(Work); }

/* For drawing: the time, then the least and the most of each state, at the sample and in each step. */
EXPORT int drbcbf_outline(const Tube *tube, const double *sample, double (*out)[1 + 2 * STATES]) {
  Known known;
  Sweep sweep;
  Plan none = {0};
  measure(tube->joints, sample, &known);
  choose_steps(tube->joints, &known, tube->age, sweep.ends);
  sweep_out(tube->joints, &known, &none, &sweep);
  for (int k = 0; k < STEPS; ++k) {
    out[k][0] = k ? sweep.ends[k - 1] : 0;
    memcpy(out[k] + 1, k ? sweep.positions[k - 1] : known.positions, sizeof known.positions);
    memcpy(out[k] + 1 + 2 * INPUTS, k ? sweep.speeds[k - 1] : known.speeds, sizeof known.speeds);
  }
  return STEPS;
}
