/* The QP's rows, made from the last tube that arrived. They only propose, so nothing rests on them. */

/* As in tube.py. */
typedef struct {
  double disturbances[CHANNELS], alpha[ALPHA_TERMS], alpha_backup[ALPHA_TERMS];
} Gains;

enum { LESSON_LIFE = 4 }; /* ticks */

/* What is learnt from one tick for the next. */
typedef struct {
  Note *notes;
  int count, age; /* the age in ticks */
  Margin arrival[BACKUPS];
  double arrival_time;
  double outlook;         /* how far along the flow the rows bind */
  double command[INPUTS]; /* the last one proposed */
  /* The rows cannot foresee a tube that blows up. So each refusal halves how far a proposal may be from the backup
   * command, and that share of the input set then grows back, at a pace that allows a refusal in about 30 ticks. */
  double trust;
  int blamed;
} Lesson;

/* The plant at the sample. */
typedef struct {
  double backup[INPUTS], gain[STATES][INPUTS], velocity[STATES], disturbance[STATES][CHANNELS];
  Frame frame; /* R, with each row over its span on the input set */
} Here;

static void look_at(const Motion *motion, const double *sample, const double *anchor, Here *here) {
  backup_command(motion, sample, anchor, here->backup);
  model_gain(sample, motion->parameters, here->gain[0]);
  model_drift(sample, motion->parameters, here->velocity);
  model_disturbance(sample, motion->parameters, here->disturbance[0]);
  EACH(i, STATES) here->velocity[i] += dot(here->gain[i], here->backup);
  EACH(i, INPUTS) {
    const double *row = motion->turns ? here->gain[motion->pivots[i]] : motion->frame[i];
    double span = TINY;
    EACH(j, INPUTS) span += fabs(row[j]) * (motion->upper[j] - motion->lower[j]);
    EACH(j, INPUTS) here->frame[i][j] = row[j] / span;
  }
}

static void learn(Lesson *lesson, const Here *here, const double *command, const double *bounds) {
  int blamed = 0;
  while (blamed < SAFETIES + BACKUPS && bounds[blamed] >= 0) ++blamed;
  memcpy(lesson->command, command, sizeof lesson->command);
  if (blamed == SAFETIES + BACKUPS) {
    lesson->trust = least_of(1, lesson->trust * 1.02 + 3e-4);
    return;
  }
  double departure = 0;
  EACH(i, INPUTS)
    departure = most_of(fabs(dot(here->frame[i], command) - dot(here->frame[i], here->backup)), departure);
  lesson->trust = least_of(departure, lesson->trust) / 2 + 1e-6, lesson->blamed = blamed;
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
static void margin_row(const Motion *motion, const Gains *gains, const double *alpha, const Here *here,
                       const Margin *margin, double spare, double *row) {
  double levers[INPUTS] = {0}, pushes[CHANNELS] = {0}, rise = 0, size = 0;
  UNROLLED(i, STATES) {
    rise += margin->slope[i] * here->velocity[i];
    UNROLLED(j, INPUTS) levers[j] += margin->slope[i] * here->gain[i][j];
    UNROLLED(c, CHANNELS) pushes[c] += margin->slope[i] * here->disturbance[i][c];
  }
  memcpy(row, levers, sizeof levers);
  double push = reach_of(CHANNELS, pushes, gains->disturbances, DISCS);
  double noise = reach_of(STATES, margin->slope, motion->errors, motion->error_is_ball);
  double room = margin->bound - 0.05 * margin->spread - 2 * noise + spare * most_of(rise, 0);
  EACH(j, INPUTS) size += fabs(row[j]) * (motion->upper[j] - motion->lower[j]);
  row[INPUTS] = most_of(1e-7 * size, most_of(rise - push, 0) + class_k(alpha, room)) - dot(row, here->backup);
}

static void add_rows(const Motion *motion, const Goal *goal, const Gains *gains, const Here *here,
                     const double *primary, Lesson *lesson, Rows *rows) {
  double row[WIDTH];
  lesson->outlook = 0;
  if (!lesson->count) return;
  EACH(k, lesson->count) EACH(j, SAFETIES) {
    double tau = k ? lesson->notes[k - 1].end : 0;
    margin_row(motion, gains, gains->alpha, here, lesson->notes[k].margins + j, 0, row);
    add_row(rows, row, j, tau);
    if (slack_of(row, primary) < 0 && slack_of(row, lesson->command) < 0.1 * slack_of(row, here->backup))
      lesson->outlook = least_of(goal->horizon, 1.2 * tau + 2 * goal->step);
  }
  /* A tube ends as soon as it arrives, so the backup set binds only one that arrives late. */
  if (lesson->arrival_time > goal->horizon / 2) EACH(j, BACKUPS) {
    double spare = 0.9 * goal->horizon - lesson->arrival_time;
    margin_row(motion, gains, gains->alpha_backup, here, lesson->arrival + j, spare, row);
    add_row(rows, row, SAFETIES + j, lesson->arrival_time);
  }
  if (lesson->trust < 1) EACH(i, INPUTS) for (int side = -1; side < 2; side += 2) {
    EACH(j, INPUTS) row[j] = side * here->frame[i][j];
    row[INPUTS] = lesson->trust - dot(row, here->backup);
    add_row(rows, row, lesson->blamed, goal->horizon);
  }
}
