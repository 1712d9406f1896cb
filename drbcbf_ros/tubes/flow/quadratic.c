/* The most that a quadratic function takes on a zonotope, bounded through an ellipsoid around it. */

/* Adds G G' / w to `shape` and w to `weights`, for a disc or segment G in each lane. Any positive w is sound. */
INLINE void enclose(int count, Square form, int width, Lanes g[][STATES], Lanes shape[][STATES], Lanes *weights) {
  Lanes value = {0}, plain = {0};
  EACH(c, width) EACH(i, count) {
    Lanes row = {0}, own = form[i][i] * g[c][i];
    EACH(k, i) row += form[i][k] * g[c][k];
    value += (row + row + own) * g[c][i], plain += MAGNITUDES(own * g[c][i]);
  }
  value = MAGNITUDES(value) + 1e-6 * plain + 1e-60;
  EACH(lane, LANES) value[lane] = sqrt(value[lane]);
  *weights += value, value = 1 / value;
  EACH(c, width) EACH(i, count) {
    Lanes scaled = value * g[c][i];
    EACH(k, i + 1) shape[i][k] += scaled * g[c][k];
  }
}

/* The lower triangle of P, such that on the given axes the set lies in the ellipsoid of support sqrt(a'P a). */
VECTORISED static void ellipsoid_around(const Zonotope *z, int count, const int *axes, Square form, Square ellipsoid) {
  Lanes shape[STATES][STATES] = {{{0}}}, weights = {0}, g[COLUMNS][STATES];
  for (int slot = 0; slot < z->reached; slot += LANES) {
    EACH(c, COLUMNS) EACH(i, count) g[c][i] = AT(z->columns[c][axes[i]] + slot);
    if (DISCS) enclose(count, form, DISCS, g, shape, &weights);
    for (int c = DISCS; c < COLUMNS; ++c) enclose(count, form, 1, g + c, shape, &weights);
  }
  for (int slot = 0; slot < z->pinned; slot += LANES) {
    EACH(i, count) g[0][i] = AT(z->columns[PINNED][axes[i]] + slot);
    enclose(count, form, 1, g, shape, &weights);
  }
  if (z->has_error) {
    EACH(c, STATES) EACH(i, count) g[c][i] = (Lanes){z->flow[axes[i]][c] * z->errors[c]};
    if (z->error_is_ball) enclose(count, form, STATES, g, shape, &weights);
    else EACH(c, STATES) enclose(count, form, 1, g + c, shape, &weights);
  }
  EACH(i, count) EACH(k, i + 1) ellipsoid[i][k] = TOTAL(shape[i][k]) * TOTAL(weights);
}

/* Replaces a symmetric matrix's lower triangle by L, with L L' a little above it or, for a negative `pad`, below.
 * That outweighs the rounding. Returns whether the matrix is positive definite. */
static int factorise(int count, Square matrix, double pad) {
  int definite = 1;
  EACH(i, count) EACH(k, i + 1) {
    double rest = k < i ? matrix[i][k] : matrix[i][i] + pad * (fabs(matrix[i][i]) + TINY);
    EACH(j, k) rest -= matrix[i][j] * matrix[k][j];
    matrix[i][k] = k < i ? rest / matrix[k][k] : sqrt(rest);
    definite &= k < i || rest > 0;
  }
  return definite;
}

/* A bound on b'y + y'S y over the unit ball: if l I - S is positive definite, it is at most l + b'(l I - S)^-1 b / 4.
 * Bisection looks for the best l. Only the lower triangle of S is read. */
static double ball_bound(int count, Square matrix, const double *linear) {
  double low = 0, high = TINY, length = 0, best = INFINITY;
  EACH(i, count) EACH(k, i + 1) high += (1 + (k < i)) * matrix[i][k] * matrix[i][k];
  EACH(i, count) length += linear[i] * linear[i];
  high = 1.01 * (sqrt(high) + sqrt(length) / 2);
  for (int round = 0; round < 9; ++round) {
    double level = round ? (low + high) / 2 : high, y[STATES], bound = level, size = 0;
    Square root;
    EACH(i, count) EACH(k, i + 1) root[i][k] = (i == k) * level - matrix[i][k];
    if (!factorise(count, root, -1e-9)) {
      low = level;
      continue;
    }
    EACH(i, count) {
      y[i] = linear[i] / 2;
      EACH(k, i) y[i] -= root[i][k] * y[k];
      y[i] /= root[i][i], bound += y[i] * y[i];
    }
    for (int i = count - 1; i >= 0; --i) {
      for (int k = i + 1; k < count; ++k) y[i] -= root[k][i] * y[k];
      y[i] /= root[i][i], size += y[i] * y[i];
    }
    *(size > 1 ? &low : &high) = level;
    best = least_of(bound, best);
  }
  return best;
}

/* A bound on a'e + e'M e over the set, for a symmetric M, where a'e alone is at most `plain`. */
static double quadratic_bound(const Zonotope *z, const double *slope, Square whole, double plain) {
  int axes[STATES], count = 0;
  EACH(i, STATES) {
    int used = slope[i] != 0;
    EACH(k, STATES) used |= whole[i][k] != 0;
    if (used) axes[count++] = i;
  }
  Square form, root = {{0}}, half = {{0}}, product = {{0}};
  double linear[STATES] = {0}, rounding = 0;
  EACH(i, count) EACH(k, count) form[i][k] = whole[axes[i]][axes[k]];
  ellipsoid_around(z, count, axes, form, root);
  EACH(i, count) EACH(k, count) rounding += 1e-9 * fabs(form[i][k]) * sqrt(root[i][i] * root[k][k]);
  EACH(i, count) rounding += 1e-9 * fabs(slope[axes[i]]) * sqrt(root[i][i]);
  if (!factorise(count, root, 1e-9)) return INFINITY;
  EACH(i, count) EACH(j, count) EACH(k, j + 1) half[i][k] += form[i][j] * root[j][k];
  EACH(i, count) EACH(j, count) EACH(k, i + 1) product[i][k] += root[j][i] * half[j][k];
  double apart = plain + ball_bound(count, product, linear);
  EACH(i, count) EACH(k, i + 1) linear[k] += slope[axes[i]] * root[i][k];
  return least_of(ball_bound(count, product, linear), apart) + rounding;
}
