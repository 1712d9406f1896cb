/* `tube: flow` behind tube.h: which tubes a tick grows, with which anchor, and for how long. */

#define FEEDBACK

struct Known {
  double sample[STATES];
  double anchor[STATES]; /* the committed one, or else a fresh one; 0 on the other axes */
  int committed;
};

/* A tube that was grown ahead. Its bounds hold for as long as its plan holds all that is sent. */
typedef struct {
  Plan plan; /* from the newest sample */
  double anchor[STATES], bounds[SAFETIES + BACKUPS];
  int is_valid, is_needless; /* the latter: whether another from the same sample would be of no use */
} Ahead;

typedef struct {
  Growth growth;
  Lesson lesson;
  Ahead ahead;
  /* The rest is of this tick. It `continues` if the filter remembers the one before. */
  Here here;
  int continues, attempts, has_verified, candidate_holds;
  double candidate[STATES], verified[STATES]; /* anchors: the one that is tried first, and that of the command */
} Work;

/* As in tube.py. */
struct Tube {
  Motion motion;
  Goal goal;
  Hold hold;
  Gains gains;
  double deadline, delay;
  Work *work;
  Note *notes[2];
  int thorough, ending; /* of the tick's first proposal or, without one, of the backup law */
  double refused, grown, spent; /* proposals and tubes so far, and this tick's work */
};

EXPORT size_t drbcbf_work_size(void) { return sizeof(Work); }

static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup) {
  Work *work = tube->work;
  double safety;
  if (!work->lesson.notes) work->lesson.notes = tube->notes[0], work->growth.notes = tube->notes[1];
  work->continues = work->attempts = work->has_verified = 0, tube->spent = 0, tube->ending = ARRIVED;
  memset(known, 0, sizeof *known), memcpy(known->sample, sample, sizeof known->sample);
  if (tube->hold.heights)
    work->candidate_holds = choose_anchor(&tube->motion, &tube->hold, sample, known->anchor, &tube->spent);
  memcpy(work->candidate, known->anchor, sizeof known->anchor);
  backup_command(&tube->motion, sample, known->anchor, backup);
  model_safety(sample, tube->motion.parameters, &safety);
  return safety;
}

static int can_hold(Tube *tube, const double *anchor, double *bounds) {
  int worst = hold_bounds(&tube->motion, &tube->hold, anchor, bounds, &tube->spent);
  return bounds[worst] >= 0;
}

static void tube_resume(Tube *tube, const Known *before, Known *known, double *backup) {
  Work *work = tube->work;
  double bounds[SAFETIES];
  if (!before) {
    work->lesson = (Lesson){work->lesson.notes, .trust = 1}, work->ahead = (Ahead){{0}};
    return;
  }
  work->continues = 1, work->lesson.age += work->lesson.age <= LESSON_LIFE;
  if (!tube->hold.heights || !before->committed || !can_hold(tube, before->anchor, bounds)) return;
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
  Ahead *ahead = &tube->work->ahead;
  double worst = 0;
  int off = -1, lasts = ahead->is_valid && holds(&ahead->plan, past);
  ahead->is_valid = ahead->is_needless = 0;
  if (elapsed > tube->motion.age) return -1;
  start_growth(&tube->motion, g, before->sample, before->anchor);
  while (g->time < elapsed && g->work < tube->deadline / 4 && follow(&tube->motion, &tube->goal, g, past, elapsed)) {}
  tube->spent += g->work;
  if (g->time < elapsed) return -1;
  EACH(i, STATES) {
    double apart = known->sample[i] - g->centre[i], speed = fabs(g->found.centre[i]) + g->found.radius[i];
    double room = g->set.axis[i] + tube->motion.errors[i] + tube->delay * speed + 1e-6 * (1 + fabs(g->centre[i]));
    apart = fabs(ANGLES >> i & 1 ? remainder(apart, 2 * M_PI) : apart);
    if (apart > room && apart / room > worst) worst = apart / room, off = i, *size = apart - room;
  }
  ahead->is_valid = lasts && off < 0;
  EACH(k, ahead->plan.count) ahead->plan.phases[k].until -= elapsed;
  return off;
}

static int bound_plan(Tube *tube, const Known *known, const double *anchor, const Plan *plan, int is_alone,
                      double *bounds) {
  Work *work = tube->work;
  Growth *g = &work->growth;
  Lesson *lesson = &work->lesson;
  int care = tube->thorough ? THOROUGH : is_alone ? PATIENT : HASTY;
  double most_work = care == HASTY ? tube->deadline - (work->continues ? tube->spent : 0) : INFINITY;
  Request request = {known->sample, anchor, plan, most_work, care, bounds};
  int ending = grow(&tube->motion, &tube->goal, g, &request);
  /* Rows that ended with the tube would come and go at the backup set's edge, and the command would chatter. */
  while (ending == ARRIVED && work->continues && g->time < lesson->outlook && g->work < most_work / 2)
    if (!follow(&tube->motion, &tube->goal, g, plan, tube->goal.horizon)) break;
  tube->spent += g->work, tube->grown++;
  if (tube->hold.heights) {
    double held[SAFETIES];
    if (!can_hold(tube, anchor, held)) ending = UNSAFE;
    EACH(j, SAFETIES) bounds[j] = least_of(bounds[j], isfinite(held[j]) ? held[j] : -1);
  }
  if (ending == ARRIVED && !is_alone) {
    Note *spare = lesson->notes;
    lesson->notes = g->notes, lesson->count = g->count, lesson->age = 0, g->notes = spare;
    lesson->arrival_time = request.arrival_time, memcpy(lesson->arrival, request.arrival, sizeof lesson->arrival);
  }
  return ending;
}

static void note_anchor(Work *work, const double *anchor) {
  work->has_verified = 1, memcpy(work->verified, anchor, sizeof work->verified);
}

/* It grows a tube of its own only if the last ticks left none. */
static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds) {
  Work *work = tube->work;
  Lesson *lesson = &work->lesson;
  if (!work->continues || !lesson->trust) *lesson = (Lesson){lesson->notes, .trust = 1};
  int grows = !lesson->count || lesson->age > LESSON_LIFE, is_backup = !tube->hold.heights || !known->committed;
  if (grows) {
    tube->ending = bound_plan(tube, known, work->candidate, plan, 0, bounds);
    if (tube->ending == ARRIVED && is_backup) note_anchor(work, known->anchor);
  }
  look_at(&tube->motion, known->sample, work->candidate, &work->here);
  add_rows(&tube->motion, &tube->goal, &tube->gains, &work->here, primary, lesson, rows);
  return grows && is_backup;
}

static void tube_bound(Tube *tube, const Known *known, const Plan *plan, const double *levels, double *bounds) {
  Work *work = tube->work;
  int first = levels && !work->attempts++;
  Ahead *ahead = &work->ahead;
  int may_serve = levels && work->continues && ahead->is_valid;
  int is_covered = may_serve && holds(&ahead->plan, plan), ending = ARRIVED;
  const double *anchor = is_covered ? ahead->anchor : first ? work->candidate : known->anchor;
  if (is_covered) memcpy(bounds, ahead->bounds, sizeof ahead->bounds);
  else ending = bound_plan(tube, known, anchor, plan, !levels && !work->continues, bounds);
  if (may_serve && !is_covered) ahead->is_needless = 0; /* one around the new command may serve */
  if (first || !work->attempts) tube->ending = ending;
  if (ending == ARRIVED && (levels || !work->has_verified)) note_anchor(work, anchor);
  tube->refused += first && ending != ARRIVED;
  if (first) learn(&work->lesson, &work->here, plan->phases[plan->count - 1].low, bounds);
}

static void tube_prepare(Tube *tube, const Known *known, const Plan *plan) {
  Work *work = tube->work;
  Ahead *ahead = &work->ahead;
  if (ahead->is_needless) return;
  work->continues = 1, tube->spent = 0;
  if (!tube->hold.heights || !choose_anchor(&tube->motion, &tube->hold, known->sample, ahead->anchor, &tube->spent))
    memcpy(ahead->anchor, known->anchor, sizeof ahead->anchor);
  ahead->is_valid = bound_plan(tube, known, ahead->anchor, plan, 0, ahead->bounds) == ARRIVED;
  ahead->plan = *plan, ahead->is_needless = 1;
}

/* Grows a tube as far as it can. Returns the number of notes, at `*notes`. */
EXPORT int drbcbf_outline(Tube *tube, const double *sample, const Plan *plan, Note **notes, double *anchor) {
  Known known;
  double backup[INPUTS], bounds[SAFETIES + BACKUPS];
  tube_measure(tube, sample, &known, backup);
  Request request = {sample, known.anchor, plan, INFINITY, THOROUGH, bounds};
  grow(&tube->motion, &tube->goal, &tube->work->growth, &request);
  *notes = tube->work->growth.notes, memcpy(anchor, known.anchor, sizeof known.anchor);
  return tube->work->growth.count;
}
