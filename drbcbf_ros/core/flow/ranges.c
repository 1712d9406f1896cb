/* For the prover: a program's outputs over many boxes. It follows forms.c, and knows nothing of any model. */

/* The program's first inputs are its variables, each with a centre, a slack and one coefficient. For each box and
 * output, `found` gets the lowest and highest value, then a centre, a bound on what is not linear, and the gradient. */
EXPORT void drbcbf_ranges(const Program *p, size_t count, const double *centres, const double *radii, double *found) {
  const size_t n = p->variable_count;
  for (size_t box = 0; box < count; ++box, centres += n, radii += n) {
    Region set = {radii, NULL};
    for (size_t i = 0; i < n; ++i) p->given[3 * i] = centres[i];
    evaluate(p, &set);
    for (size_t k = 0; k < p->output_count; ++k, found += 4 + n) {
      Form *f = output(p, k);
      measure(p, &set, f);
      found[0] = lowest(f), found[1] = highest(f), found[2] = f->centre, found[3] = f->size[0] + f->size[2] + f->size[3];
      memset(found + 4, 0, n * sizeof *found);
      for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t) found[4 + p->keys[t]] = p->terms[t];
    }
  }
}
