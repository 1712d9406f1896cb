/* For the prover: a program's outputs over many boxes. It follows forms.c, and knows nothing of any model. */

/* On a box, an output lies from `low` to `high`, and within `rest` of centre + the sum of slope y + square y^2, where
 * each y runs from -1 to 1. After these four numbers come the slopes, and then the squares. */
enum { LOW, HIGH, CENTRE, REST, SLOPES };

/* The least of `weight` times a, less `factor` times b, without their rests. */
static double least_of_parabolas(size_t n, double weight, const double *a, double factor, const double *b) {
  double least = weight * a[CENTRE] - factor * b[CENTRE];
  for (size_t i = SLOPES; i < SLOPES + n; ++i) {
    double slope = fabs(weight * a[i] - factor * b[i]), square = weight * a[i + n] - factor * b[i + n];
    least += slope < 2 * square ? -slope * slope / (4 * square) : square - slope;
  }
  return least;
}

/* The program's first inputs are its variables, each with a centre, a slack and one coefficient. */
EXPORT void drbcbf_ranges(const Program *p, size_t count, const double *centres, const double *radii, double *found) {
  const size_t n = p->variable_count;
  for (size_t box = 0; box < count; ++box, centres += n, radii += n) {
    Region set = {radii, NULL};
    for (size_t i = 0; i < n; ++i) p->given[3 * i] = centres[i];
    evaluate(p, &set);
    for (size_t k = 0; k < p->output_count; ++k, found += SLOPES + 2 * n) {
      Form *f = output(p, k);
      measure(p, &set, f);
      memset(found + SLOPES, 0, 2 * n * sizeof *found);
      found[CENTRE] = f->centre, found[REST] = f->size[0] + f->size[3];
      for (int t = f->edge[LINEAR]; t < f->edge[QUADRATIC + 1]; ++t) {
        const size_t key = p->keys[t];
        const int *axes = p->factors + 2 * (key < n ? 0 : key - n);
        double term = p->terms[t] * p->monomials[key];
        if (key < n) found[SLOPES + key] = term;
        else if (axes[0] == axes[1]) found[SLOPES + n + axes[0]] = term;
        else found[REST] += fabs(term);
      }
      found[LOW] = most_of(f->low, least_of_parabolas(n, 1, found, 0, found) - found[REST]);
      found[HIGH] = least_of(f->high, found[REST] - least_of_parabolas(n, -1, found, 0, found));
    }
  }
}

static double size_of(size_t n, const double *found) {
  double size = 0;
  for (size_t i = SLOPES; i < SLOPES + 2 * n; ++i) size += fabs(found[i]);
  return size;
}

/* Where a limit is at least 0, a value is at least itself less a multiple of that limit; where it is 0, any multiple
 * will do. The bound is concave in the multiple, so a golden section finds the best. */
static double least_within(size_t n, const double *value, const double *limit, int is_edge) {
  const double golden = 0.381966, own = size_of(n, value), theirs = size_of(n, limit);
  double far = 4 * own / theirs, near = is_edge ? -far : 0, middle = 0, best = -INFINITY;
  for (int round = 0; round < 24; ++round) {
    double factor = round ? middle + golden * (far - middle) : near + golden * (far - near);
    double bound = least_of_parabolas(n, 1, value, factor, limit) - value[REST] - fabs(factor) * limit[REST];
    bound -= ROUNDING * (fabs(value[CENTRE]) + own + fabs(factor) * (fabs(limit[CENTRE]) + theirs));
    if (bound > best) near = round ? middle : near, middle = factor, best = bound;
    else far = near, near = factor;
    if (best > 0) break;
  }
  return best;
}

/* For each box of `found`, a lower bound on its first output where the others are at least 0, and the second is 0 if it
 * is an edge. The bound is infinite if there is no such point. */
EXPORT void drbcbf_least(const Program *p, size_t count, size_t has_edge, const double *found, double *bounds) {
  const size_t n = p->variable_count, width = SLOPES + 2 * n;
  for (size_t box = 0; box < count; ++box, found += width * p->output_count) {
    double bound = most_of(found[LOW], -INFINITY);
    for (size_t k = 1; k < p->output_count; ++k)
      if (found[k * width + HIGH] < 0 || (k <= has_edge && found[k * width + LOW] > 0)) bound = INFINITY;
    for (size_t k = 1; k < p->output_count && bound <= 0; ++k)
      bound = most_of(least_within(n, found, found + k * width, k <= has_edge), bound);
    bounds[box] = bound;
  }
}
