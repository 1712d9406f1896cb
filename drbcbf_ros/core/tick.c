/* One tick of the paper's filter, in the steps of docs/method.md. kernel.py puts the sizes, CasADi's code for the four
 * stages of stages.py, and nearest.c in front of this file.
 *
 * It only ever accepts a command that it has checked against every row. Every doubt is left to gated.py and the solver.
 */

enum { UNDECIDED, PASS, FILTERED, INFEASIBLE }; /* as in kernel.py */
enum { COMMAND = SUMMARY, ACTIVE = COMMAND + INPUTS }; /* in the record, after the summary */
enum { CARRIED_SUMMARY = CARRY - SUMMARY };            /* in the carry, which starts with the flow */

typedef struct {
  const double *given; /* the state, then the primary command */
  const double *values, *table;
  double *rows, *record, *backup;
  const double *lower, *upper; /* a box around the input set */
  const double *centre;        /* a point well inside it; NULL if it is that box */
  const double *ease;          /* 1 / sqrt(input_weights) */
  size_t steps;                /* an argument, so that one library serves every horizon */
  size_t row_count;            /* with the input set's faces, which come last */
  size_t gated, solves;
} Job;

/* Steps 1 to 3: follow the backup flow, and write a row for each barrier on the way. */
static void build_rows(const Job *job) {
  double carry[CARRY], flow[FLOW], summary[SUMMARY], work[WORK];
  const double *in[ARGUMENTS] = {job->given, job->values};
  double *out[ARGUMENTS] = {carry, job->backup};
  stage_head(in, out, 0, work, 0);
  in[0] = carry;
  for (size_t k = 0;; ++k) {
    in[2] = job->table + k * ENTRY, out[0] = summary, out[1] = job->rows + k * BLOCK;
    stage_rows(in, out, 0, work, 0);
    for (int i = 0; i < SUMMARY; ++i) carry[CARRIED_SUMMARY + i] = summary[i];
    if (k == job->steps) break;
    out[0] = flow;
    stage_advance(in, out, 0, work, 0);
    for (int i = 0; i < FLOW; ++i) carry[i] = flow[i];
  }
  out[0] = job->record, out[1] = job->rows + (job->steps + 1) * BLOCK;
  stage_tail(in, out, 0, work, 0);
}

static int in_invariant_set(const double *summary) {
  int inside = summary[ROOM] >= 0;
  for (int i = MARGINS; i < SUMMARY; ++i) inside &= summary[i] >= 0;
  return inside;
}

/* The check of every command. A NaN fails it. */
static int meets_every_row(const Job *job, const double *u, double tolerance) {
  for (size_t r = job->row_count; r--;)
    if (!(slack_of(job->rows + r * WIDTH, u) >= -tolerance)) return 0;
  return 1;
}

/* Rounding may leave the QP's answer a hair outside the input set, which must be met exactly. */
static void move_inside(const Job *job, double *u) {
  for (int i = 0; i < INPUTS; ++i) {
    u[i] = greater(job->lower[i], lesser(u[i], job->upper[i]));
    if (job->centre) u[i] += 1e-11 * (job->centre[i] - u[i]);
  }
}

static int in_input_set(const Job *job, const double *u) {
  for (size_t r = job->row_count - FACES; r < job->row_count; ++r)
    if (!(slack_of(job->rows + r * WIDTH, u) >= (job->centre ? 1e-14 * fabs(job->rows[r * WIDTH + INPUTS]) : 0))) return 0;
  return 1;
}

/* Names the binding rows in rising order. */
static void note_active(const Binding *binding, double *active) {
  for (int k = 0; k < WIDTH; ++k) active[k] = -1;
  for (int k = 0; k < binding->count; ++k) {
    int place = 0;
    for (int other = 0; other < binding->count; ++other) place += binding->rows[other] < binding->rows[k];
    active[place] = binding->rows[k];
  }
}

/* Whether some row fails even at the best corner of the input set's box. It names the one that fails most. */
static int some_row_cannot_be_met(const Job *job, double *active) {
  double least = 0;
  for (size_t r = 0; r < job->row_count; ++r) {
    const double *row = job->rows + r * WIDTH;
    double best = row[INPUTS];
    for (int i = 0; i < INPUTS; ++i) best += row[i] * (row[i] < 0 ? job->lower[i] : job->upper[i]);
    if (best < least) least = best, active[0] = r;
  }
  return least < 0;
}

EXPORT int drbcbf_tick(const Job *job) {
  build_rows(job);
  if (!(job->record[SIZE] < INFINITY) || (job->gated && !in_invariant_set(job->record))) return UNDECIDED;

  /* Step 4: the primary command, or else the nearest that meets every row. */
  const double *primary = job->given + STATES;
  double *u = job->record + COMMAND, *active = job->record + ACTIVE;
  for (int i = 0; i < INPUTS; ++i) u[i] = primary[i];
  if (meets_every_row(job, u, 0)) return in_input_set(job, u) ? PASS : UNDECIDED;
  if (!job->solves) return UNDECIDED;
  Binding binding;
  if (nearest(job->rows, job->row_count, primary, job->ease, TOLERANCE / 100, u, &binding)) {
    for (int k = 0; k < binding.count && !job->centre; ++k) { /* an input at its limit is exactly there */
      size_t face = binding.rows[k] - (job->row_count - FACES);
      if (face < FACES) u[face % INPUTS] = (face < INPUTS ? job->lower : job->upper)[face % INPUTS];
    }
    move_inside(job, u);
    note_active(&binding, active);
    if (in_input_set(job, u) && meets_every_row(job, u, TOLERANCE)) return FILTERED;
  }
  return some_row_cannot_be_met(job, active) ? INFEASIBLE : UNDECIDED;
}
