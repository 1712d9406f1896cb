/* The compiled tick. kernel.py puts the sizes and CasADi's code for the four stages in front of this file.
 *
 * After the loop over the horizon comes a fast lane for the common outcomes: the primary command is safe, one row
 * binds beside the input limits, or one row cannot be met. It only ever accepts a command that it has checked against
 * every row. All else, every doubt included, is left to gated.py.
 */

enum { UNDECIDED, PASS, FILTERED, INFEASIBLE };
enum { WIDTH = INPUTS + 1 }; /* a row (a, c) stands for a . u + c >= 0 */

typedef struct {
  const double *given, *values, *table;
  double *rows, *record, *backup;
  size_t steps;     /* an argument, so that one library serves every horizon */
  size_t row_count; /* with the input set's faces, which come last: a box's lower ends, then its upper ends */
  size_t is_box, gated, guesses;
} job;

static void build_rows(const job *j) {
  double carry[CARRY], flow[FLOW], summary[SUMMARY], work[WORK];
  const double *in[ARGUMENTS] = {j->given, j->values};
  double *out[ARGUMENTS] = {carry, j->backup};
  stage_head(in, out, 0, work, 0);
  in[0] = carry;
  for (size_t k = 0;; ++k) {
    in[2] = j->table + k * ENTRY;
    out[0] = summary;
    out[1] = j->rows + k * BLOCK;
    stage_rows(in, out, 0, work, 0);
    for (int i = 0; i < SUMMARY; ++i) carry[CARRY - SUMMARY + i] = summary[i];
    if (k == j->steps) break;
    out[0] = flow;
    stage_advance(in, out, 0, work, 0);
    for (int i = 0; i < FLOW; ++i) carry[i] = flow[i];
  }
  out[0] = j->record;
  out[1] = j->rows + (j->steps + 1) * BLOCK;
  stage_tail(in, out, 0, work, 0);
}

static double slack_of(const double *row, const double *u) {
  double slack = row[INPUTS];
  for (int i = 0; i < INPUTS; ++i) slack += row[i] * u[i];
  return slack;
}

/* The check: the least slack of u over all rows, NaN if any is, and that row's index. */
static double least_slack(const job *j, const double *u, size_t *index) {
  double least = INFINITY;
  for (size_t r = 0; r < j->row_count; ++r) {
    double slack = slack_of(j->rows + r * WIDTH, u);
    if (slack != slack) return slack;
    if (slack < least) least = slack, *index = r;
  }
  return least;
}

/* u = clip(primary + t a), and the row's slack there. */
static double slide(const double *row, const double *primary, const double *faces, double t, double *u) {
  for (int i = 0; i < INPUTS; ++i) {
    double low = -faces[i * WIDTH + INPUTS], high = faces[(INPUTS + i) * WIDTH + INPUTS];
    double moved = primary[i] + t * row[i];
    u[i] = moved < low ? low : moved > high ? high : moved;
  }
  return slack_of(row, u);
}

/* The point of the box nearest the primary command that meets one row lies on that path, at the least t >= 0 that
 * meets it. The slack rises with t, and is linear between the kinks at which an input reaches or leaves a limit. */
static int nearest_in_box(const double *row, const double *primary, const double *faces, double *u) {
  double before = 0, short_by = slide(row, primary, faces, 0, u), after = INFINITY, spare = 0;
  if (short_by >= 0) return 1;
  for (int face = 0; face < 2 * INPUTS; ++face) {
    int i = face % INPUTS;
    if (row[i] == 0) continue;
    double limit = faces[face * WIDTH + INPUTS], t = ((face < INPUTS ? -limit : limit) - primary[i]) / row[i];
    if (!(before < t && t < after)) continue;
    double slack = slide(row, primary, faces, t, u);
    if (slack < 0) before = t, short_by = slack;
    else after = t, spare = slack;
  }
  if (after == INFINITY) return 0;
  return fabs(slide(row, primary, faces, before + (after - before) * short_by / (short_by - spare), u)) <= TOLERANCE;
}

EXPORT int drbcbf_tick(const job *j) {
  build_rows(j);
  const double *primary = j->given + STATES, *summary = j->record;
  double *u = j->record + SUMMARY, *active = u + INPUTS;
  if (!j->is_box || !(summary[SIZE] < INFINITY) || (j->gated && !(summary[ROOM] >= 0))) return UNDECIDED;
  for (int i = MARGINS; j->gated && i < SUMMARY; ++i)
    if (!(summary[i] >= 0)) return UNDECIDED;

  size_t worst = 0, first_face = j->row_count - 2 * INPUTS;
  const double *faces = j->rows + first_face * WIDTH;
  for (int i = 0; i < INPUTS; ++i) u[i] = primary[i];
  if (least_slack(j, u, &worst) >= 0) return PASS;

  /* The optimum under one row is the optimum under all, if it meets them. Try the row that is missed most. */
  for (size_t guess = 0; guess < j->guesses; ++guess) {
    size_t binding = worst;
    const double *row = j->rows + binding * WIDTH;
    for (int i = 0; i < INPUTS; ++i)
      u[i] = row[i] < 0 ? -faces[i * WIDTH + INPUTS] : faces[(INPUTS + i) * WIDTH + INPUTS];
    if (slack_of(row, u) < 0) return active[0] = binding, INFEASIBLE; /* not even at the box's best corner */
    if (!nearest_in_box(row, primary, faces, u)) break;
    if (!(least_slack(j, u, &worst) >= -TOLERANCE)) continue;
    int count = 0, binds = binding < first_face && slack_of(row, u) <= TOLERANCE;
    if (binds) active[count++] = binding;
    for (int face = 0; face < 2 * INPUTS; ++face) {
      int i = face % INPUTS;
      if (slack_of(faces + face * WIDTH, u) == 0 && (u[i] != primary[i] || (binds && row[i] != 0)))
        active[count++] = first_face + face;
    }
    while (count < WIDTH) active[count++] = -1;
    return FILTERED;
  }
  return UNDECIDED;
}
