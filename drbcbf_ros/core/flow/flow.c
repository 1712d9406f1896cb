/* `tube: flow` behind tube.h. Only `tube_bound` and the anchor's hold bear on safety; the rest proposes. */

#define FEEDBACK

struct Known {
  double sample[STATES];
  double anchor[STATES]; /* the committed one, or else a fresh one; 0 on the other axes */
  int committed;
};

typedef struct {
  Growth growth;
  Note *kept; /* the steps of the last tube of the loop, from which the rows are made */
  Margin arrival[BACKUPS];
  int kept_count, kept_age;
  int continues, attempts, blamed, has_verified, candidate_holds;
  double arrival_time, outlook; /* the outlook is how far along the flow the rows bind */
  double command[INPUTS];       /* the last one proposed */
  double spent, trust;
  double candidate[STATES], verified[STATES]; /* anchors: the one that this tick tries first, and that of its command */
} Work;

/* As in tube.py. */
struct Tube {
  Motion motion;
  Goal goal;
  Program *hold; /* the safety functions over the backup set's bounding box, around an anchor */
  double hold_centre[STATES], hold_radius[STATES + RANGES];
  int anchored[STATES];
  double disturbances[CHANNELS], alpha[ALPHA_TERMS], alpha_backup[ALPHA_TERMS], deadline, delay;
  Work *work;
  Note *notes[2];
  int thorough, ending;        /* how the last tube that was to verify a command ended */
  double proposed, refused, spent; /* counts of first attempts, and the work of the last tick */
};

/* Lower bounds on the safety functions while the backup law holds the state at an anchor. Returns the worst's index. */
static int hold_bounds(Tube *tube, const double *anchor, double *bounds) {
  const Program *p = tube->hold;
  Region box = {tube->hold_radius, NULL};
  int worst = 0;
  EACH(i, STATES) tube->motion.givens->state[i][0] = anchor[i] + tube->hold_centre[i];
  evaluate(p, &box);
  tube->work->spent += p->work;
  EACH(j, SAFETIES) {
    measure(p, &box, output(p, j));
    bounds[j] = most_of(lowest(output(p, j)), -INFINITY);
    worst = bounds[j] < bounds[worst] ? j : worst;
  }
  return worst;
}

/* Pushes an anchor out of what it is too near to. Returns whether it can then be held. */
static int settle(Tube *tube, double *anchor) {
  const Program *p = tube->hold;
  EACH(round, 12) {
    double bounds[SAFETIES], squares = 0;
    int worst = hold_bounds(tube, anchor, bounds);
    const Form *f = output(p, worst);
    if (bounds[worst] >= 0) return 1;
    for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t)
      squares += tube->anchored[p->keys[t]] * p->terms[t] * p->terms[t];
    double push = (1.001 * f->radius - f->centre) / squares;
    if (!isfinite(push)) return 0;
    for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t)
      anchor[p->keys[t]] += tube->anchored[p->keys[t]] * push * p->terms[t];
  }
  return 0;
}

/* Walks from the sample toward the anchor that the model asks for, in strides too short to cross an obstacle.
 * Returns whether the one that it ends at can be held. */
static int choose_anchor(Tube *tube, const double *sample, double *anchor) {
  double wanted[STATES], next[STATES], strides = 1;
  model_anchor(sample, tube->motion.parameters, wanted);
  EACH(i, STATES) {
    anchor[i] = tube->anchored[i] ? sample[i] : 0;
    if (tube->anchored[i]) strides = most_of(ceil(fabs(wanted[i] - sample[i]) / tube->hold_radius[i]), strides);
  }
  strides = least_of(strides, 32);
  int holds = settle(tube, anchor);
  EACH(stride, strides) {
    EACH(i, STATES) next[i] = tube->anchored[i] ? anchor[i] + (wanted[i] - sample[i]) / strides : 0;
    if (!settle(tube, next)) break;
    memcpy(anchor, next, sizeof next), holds = 1;
  }
  return holds;
}

static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup) {
  Work *work = tube->work;
  double safety;
  if (!work->kept) work->kept = tube->notes[0], work->growth.notes = tube->notes[1];
  work->continues = work->attempts = work->has_verified = 0, work->spent = 0;
  memset(known, 0, sizeof *known), memcpy(known->sample, sample, sizeof known->sample);
  if (tube->hold) work->candidate_holds = choose_anchor(tube, sample, known->anchor);
  memcpy(work->candidate, known->anchor, sizeof known->anchor);
  backup_command(&tube->motion, sample, known->anchor, backup);
  model_safety(sample, tube->motion.parameters, &safety);
  return safety;
}

static void tube_resume(Tube *tube, const Known *before, Known *known, double *backup) {
  Work *work = tube->work;
  double bounds[SAFETIES];
  if (!before) {
    work->kept_count = 0, work->trust = 1, memcpy(work->command, backup, sizeof work->command);
    return;
  }
  work->continues = 1, work->kept_age++;
  if (!tube->hold || !before->committed || bounds[hold_bounds(tube, before->anchor, bounds)] < 0) return;
  known->committed = 1, memcpy(known->anchor, before->anchor, sizeof known->anchor);
  if (!work->candidate_holds) memcpy(work->candidate, known->anchor, sizeof known->anchor);
  backup_command(&tube->motion, known->sample, known->anchor, backup);
}

static void tube_commit(Tube *tube, Known *known) {
  if (tube->work->has_verified) known->committed = 1, memcpy(known->anchor, tube->work->verified, sizeof known->anchor);
}

/* Nothing is narrowed. A sample's time may be off by max_delay before it counts as a contradiction. */
static int tube_carry(Tube *tube, const Known *before, const Plan *past, double elapsed, Known *known, double *size) {
  Growth *g = &tube->work->growth;
  double worst = 0;
  int off = -1;
  if (elapsed > tube->motion.age) return -1;
  start_growth(&tube->motion, g, before->sample, before->anchor);
  while (g->time < elapsed && g->work < tube->deadline / 4 && follow(&tube->motion, &tube->goal, g, past, elapsed)) {}
  tube->work->spent += g->work;
  if (g->time < elapsed) return -1;
  EACH(i, STATES) {
    double apart = known->sample[i] - g->centre[i], speed = fabs(g->found.centre[i]) + g->found.radius[i];
    double room = g->set.axis[i] + tube->motion.errors[i] + tube->delay * speed + 1e-6 * (1 + fabs(g->centre[i]));
    apart = fabs(ANGLES >> i & 1 ? remainder(apart, 2 * M_PI) : apart);
    if (apart > room && apart / room > worst) worst = apart / room, off = i, *size = apart - room;
  }
  return off;
}

static void note_anchor(Work *work, const double *anchor) {
  work->has_verified = 1, memcpy(work->verified, anchor, sizeof work->verified);
}

static int bound_plan(Tube *tube, const Known *known, const double *anchor, const Plan *plan, int is_alone, double *bounds) {
  Work *work = tube->work;
  Growth *g = &work->growth;
  double most_work = is_alone || tube->thorough ? INFINITY : tube->deadline - (work->continues ? work->spent : 0);
  int care = tube->thorough ? THOROUGH : is_alone ? PATIENT : HASTY;
  Request request = {known->sample, anchor, plan, most_work, care, bounds};
  int ending = grow(&tube->motion, &tube->goal, g, &request);
  /* Rows that ended with the tube would come and go at the backup set's edge, and the command would chatter. */
  if (ending == ARRIVED && work->continues) {
    double horizon = tube->goal.horizon, outlook = least_of(work->outlook, horizon);
    while (g->time < outlook && g->work < most_work / 2 && follow(&tube->motion, &tube->goal, g, plan, horizon)) {}
  }
  tube->spent = work->spent += g->work;
  if (tube->hold) {
    double held[SAFETIES];
    if (held[hold_bounds(tube, anchor, held)] < 0) ending = UNSAFE;
    EACH(j, SAFETIES) bounds[j] = least_of(bounds[j], most_of(held[j], -1e100));
  }
  if (ending == ARRIVED && !is_alone) {
    Note *spare = work->kept;
    work->kept = g->notes, work->kept_count = g->count, work->kept_age = 0, g->notes = spare;
    work->arrival_time = request.arrival_time, memcpy(work->arrival, request.arrival, sizeof work->arrival);
  }
  return ending;
}

/* What the rows need of the plant at the sample. */
typedef struct {
  double backup[INPUTS], gain[STATES][INPUTS], velocity[STATES], disturbance[STATES][CHANNELS];
} Here;

/* How far a command is from the backup's, as a share of the input set, in the frame at the sample. Adds the rows that
 * keep it within the trust. */
static double departure(Tube *tube, const double *backup, const double *u, Rows *rows) {
  const Motion *motion = &tube->motion;
  Frame frame = {{0}};
  double most = 0;
  if (!invert(motion, tube->work->kept->unframe, frame)) memcpy(frame, motion->frame, sizeof frame);
  EACH(i, INPUTS) {
    double span = 0, row[WIDTH];
    EACH(j, INPUTS) span += fabs(frame[i][j]) * (motion->upper[j] - motion->lower[j]);
    most = most_of(fabs(dot(frame[i], u) - dot(frame[i], backup)) / span, most);
    for (int side = -1; rows && side < 2; side += 2) {
      EACH(j, INPUTS) row[j] = side * frame[i][j] / span;
      row[INPUTS] = tube->work->trust - dot(row, backup);
      add_row(rows, row, tube->work->blamed, tube->goal.horizon);
    }
  }
  return most;
}

static double class_k(const double *coefficients, double value) {
  double total = 0;
  for (int k = ALPHA_TERMS - 1; k >= 0; --k) total = total * value * value + coefficients[k];
  return total * value;
}

static double reach_of(int count, const double *direction, const double *sizes, int is_ball) {
  double total = 0;
  EACH(k, count) total += is_ball ? direction[k] * sizes[k] * direction[k] * sizes[k] : fabs(direction[k]) * sizes[k];
  return is_ball ? sqrt(total) : total;
}

/* The DR-bCBF row of a margin that has `spare` seconds left to rise in, eased so that the backup command meets it. */
static void add_margin(const Tube *tube, const Here *here, const Margin *margin, double spare, int constraint,
                       double tau, Rows *rows) {
  const Motion *motion = &tube->motion;
  double row[WIDTH] = {0}, pushes[CHANNELS] = {0}, rise = 0, size = 0;
  EACH(i, STATES) {
    rise += margin->slope[i] * here->velocity[i];
    EACH(j, INPUTS) row[j] += margin->slope[i] * here->gain[i][j];
    EACH(c, CHANNELS) pushes[c] += margin->slope[i] * here->disturbance[i][c];
  }
  double push = reach_of(CHANNELS, pushes, tube->disturbances, DISCS);
  double noise = reach_of(STATES, margin->slope, motion->errors, motion->error_is_ball);
  double room = margin->bound - 0.05 * margin->spread - 2 * noise + spare * most_of(rise, 0);
  double allowed = most_of(rise - push, 0) + class_k(constraint < SAFETIES ? tube->alpha : tube->alpha_backup, room);
  EACH(j, INPUTS) size += fabs(row[j]) * (motion->upper[j] - motion->lower[j]);
  row[INPUTS] = most_of(1e-7 * size, allowed) - dot(row, here->backup);
  add_row(rows, row, constraint, tau);
}

static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds) {
  Work *work = tube->work;
  const Motion *motion = &tube->motion;
  int grows = !work->continues || !work->kept_count || work->kept_age > 1;
  if (!work->continues || !work->trust) work->trust = 1;
  if (grows) {
    work->kept_count = work->continues && tube->hold ? work->kept_count : 0;
    tube->ending = bound_plan(tube, known, work->candidate, plan, 0, bounds);
    if (tube->ending == ARRIVED && !known->committed) note_anchor(work, known->anchor);
  }
  Here here;
  backup_command(motion, known->sample, work->candidate, here.backup);
  model_gain(known->sample, motion->parameters, here.gain[0]);
  model_drift(known->sample, motion->parameters, here.velocity);
  model_disturbance(known->sample, motion->parameters, here.disturbance[0]);
  EACH(i, STATES) here.velocity[i] += dot(here.gain[i], here.backup);
  const Note *notes = work->kept;
  const size_t first_row = rows->count;
  double time = 0, horizon = tube->goal.horizon;
  EACH(k, work->kept_count) {
    EACH(j, SAFETIES) add_margin(tube, &here, notes[k].margins + j, 0, j, time, rows);
    time = notes[k].end;
  }
  work->outlook = 0, time = work->kept_count ? work->arrival_time : 0;
  for (size_t r = first_row; r < rows->count; ++r) {
    const double *row = rows->rows + r * WIDTH;
    if (slack_of(row, primary) < 0 && slack_of(row, work->command) < 0.1 * slack_of(row, here.backup))
      work->outlook = 1.2 * rows->labels[2 * r + 1] + 2 * tube->goal.step;
  }
  /* A tube ends as soon as it arrives, so the backup set binds only one that arrives late. */
  if (time > horizon / 2)
    EACH(j, BACKUPS) add_margin(tube, &here, work->arrival + j, 0.9 * horizon - time, SAFETIES + j, time, rows);
  if (work->kept_count && work->trust < 1) departure(tube, here.backup, here.backup, rows);
  return grows && !(tube->hold && known->committed);
}

static void tube_bound(Tube *tube, const Known *known, const Plan *plan, const double *levels, double *bounds) {
  Work *work = tube->work;
  int first = levels && !work->attempts++;
  const double *anchor = first ? work->candidate : known->anchor;
  int ending = bound_plan(tube, known, anchor, plan, !levels && !work->continues, bounds);
  if (first || !work->attempts) tube->ending = ending;
  if (ending == ARRIVED && (levels || !work->has_verified)) note_anchor(work, anchor);
  if (!first) return;
  memcpy(work->command, plan->phases[plan->count - 1].low, sizeof work->command);
  tube->proposed++, tube->refused += ending != ARRIVED;
  if (ending == ARRIVED) {
    work->trust = least_of(1, work->trust * 1.02 + 3e-4);
    return;
  }
  double backup[INPUTS];
  backup_command(&tube->motion, known->sample, anchor, backup);
  work->trust = least_of(work->trust, departure(tube, backup, work->command, NULL)) / 2 + 1e-6;
  for (work->blamed = 0; work->blamed + 1 < SAFETIES + BACKUPS && bounds[work->blamed] >= 0;) work->blamed++;
}

/* Grows the tube of a command, or with none the backup law's. Returns the number of notes, at `*notes`. */
EXPORT int drbcbf_outline(Tube *tube, const double *sample, const Plan *plan, Note **notes, double *anchor) {
  Known known;
  double backup[INPUTS], bounds[SAFETIES + BACKUPS];
  tube_measure(tube, sample, &known, backup);
  Request request = {sample, known.anchor, plan, INFINITY, THOROUGH, bounds};
  grow(&tube->motion, &tube->goal, &tube->work->growth, &request);
  *notes = tube->work->growth.notes, memcpy(anchor, known.anchor, sizeof known.anchor);
  return tube->work->growth.count;
}
