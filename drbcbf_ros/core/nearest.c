/* The QP for a handful of inputs: the point nearest a target that meets every row. Its answer is only a proposal.
 *
 * This is the dual active-set method of Goldfarb and Idnani. It starts at the target, and adds the row that is missed
 * most until none is, letting go of any whose multiplier would turn negative on the way.
 */

enum { WIDTH = INPUTS + 1, MOST_PIVOTS = 20 + 10 * INPUTS }; /* a row (a, c) stands for a . u + c >= 0 */

static inline double dot(const double *a, const double *b) {
  double sum = 0;
  for (int i = 0; i < INPUTS; ++i) sum += a[i] * b[i];
  return sum;
}

static inline double slack_of(const double *row, const double *u) { return row[INPUTS] + dot(row, u); }

/* The binding rows, with an orthogonal basis of their normals: normal k is basis[k] + sum of mix[k][i] basis[i], i < k. */
typedef struct {
  int count;
  size_t rows[INPUTS + 1];
  double multipliers[INPUTS + 1], basis[INPUTS + 1][INPUTS], mix[INPUTS + 1][INPUTS], squares[INPUTS + 1];
} Binding;

/* Fills slot k of the basis from a row, in units in which the distance is Euclidean. Returns the row's squared length. */
static double orthogonalise(Binding *b, int k, const double *row, const double *ease) {
  double *rest = b->basis[k];
  for (int i = 0; i < INPUTS; ++i) rest[i] = row[i] * ease[i];
  double whole = dot(rest, rest);
  for (int j = 0; j < k; ++j) {
    b->mix[k][j] = dot(rest, b->basis[j]) / b->squares[j];
    for (int i = 0; i < INPUTS; ++i) rest[i] -= b->mix[k][j] * b->basis[j][i];
  }
  b->squares[k] = dot(rest, rest);
  return whole;
}

/* The row that u misses by the greatest distance, or `count` if it misses none by more than `tolerance`. */
static size_t missed_most(const double *rows, size_t count, const double *u, double tolerance) {
  size_t worst = count;
  double furthest = 0;
  for (size_t r = 0; r < count; ++r) {
    const double *row = rows + r * WIDTH;
    double slack = slack_of(row, u);
    if (slack < -tolerance && slack * slack > furthest * dot(row, row))
      furthest = slack * slack / dot(row, row), worst = r;
  }
  return worst;
}

/* Minimises the sum of ((u - target) / ease)^2. Returns 0 if the rows cannot be met, or the work runs out. */
static int nearest(const double *rows, size_t count, const double *target, const double *ease, double tolerance,
                   double *u, Binding *b) {
  for (int i = 0; i < INPUTS; ++i) u[i] = target[i];
  b->count = 0;
  size_t entering = count;
  double pressure = 0; /* the entering row's multiplier so far */
  for (int pivot = 0; pivot < MOST_PIVOTS; ++pivot) {
    if (entering == count) entering = missed_most(rows, count, u, tolerance), pressure = 0;
    if (entering == count) return 1;
    int k = b->count, leaving = -1;
    const double *row = rows + entering * WIDTH;
    double whole = orthogonalise(b, k, row, ease), relief[INPUTS + 1];
    int moves = k < INPUTS && b->squares[k] > 1e-22 * whole;
    double step = moves ? -slack_of(row, u) / b->squares[k] : INFINITY;
    for (int j = k - 1; j >= 0; --j) {
      relief[j] = b->mix[k][j];
      for (int later = j + 1; later < k; ++later) relief[j] -= relief[later] * b->mix[later][j];
      if (relief[j] > 0 && b->multipliers[j] < step * relief[j]) step = b->multipliers[j] / relief[j], leaving = j;
    }
    if (!(step < INFINITY)) return 0;
    for (int i = 0; moves && i < INPUTS; ++i) u[i] += step * b->basis[k][i] * ease[i];
    for (int j = 0; j < k; ++j) b->multipliers[j] -= step * relief[j];
    pressure += step;
    if (leaving < 0) {
      b->rows[k] = entering, b->multipliers[k] = pressure, b->count++, entering = count;
      continue;
    }
    for (int j = leaving; j < k - 1; ++j) {
      b->rows[j] = b->rows[j + 1], b->multipliers[j] = b->multipliers[j + 1];
      orthogonalise(b, j, rows + b->rows[j] * WIDTH, ease);
    }
    b->count--;
  }
  return 0;
}
