/* Anchors: where a backup law holds the plant. Only `hold_bounds` bears on safety. */

/* As in tube.py. */
typedef struct {
  Program *heights; /* the safety functions, or NULL for a model with no anchor */
  double centre[STATES], radius[STATES + RANGES]; /* a box around the backup set, from the anchor */
  int anchored[STATES];
} Hold;

/* Lower bounds on the safety functions while the backup law holds the state at an anchor. Returns the worst's index. */
static int hold_bounds(const Motion *motion, const Hold *hold, const double *anchor, double *bounds,
                       double *work) {
  const Program *p = hold->heights;
  Region box = {hold->radius, NULL};
  int worst = 0;
  EACH(i, STATES) motion->givens->state[i][0] = anchor[i] + hold->centre[i];
  evaluate(p, &box);
  *work += p->work;
  EACH(j, SAFETIES) {
    measure(p, &box, output(p, j));
    bounds[j] = most_of(lowest(output(p, j)), -INFINITY);
    worst = bounds[j] < bounds[worst] ? j : worst;
  }
  return worst;
}

/* Pushes an anchor out of what it is too near to. Returns whether it can then be held. */
static int settle(const Motion *motion, const Hold *hold, double *anchor, double *work) {
  const Program *p = hold->heights;
  EACH(round, 12) {
    double bounds[SAFETIES], squares = 0;
    int worst = hold_bounds(motion, hold, anchor, bounds, work);
    const Form *f = output(p, worst);
    if (bounds[worst] >= 0) return 1;
    for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t)
      squares += hold->anchored[p->keys[t]] * p->terms[t] * p->terms[t];
    double push = (1.001 * f->radius - f->centre) / squares;
    if (!isfinite(push)) return 0;
    for (int t = f->edge[LINEAR]; t < f->edge[LINEAR + 1]; ++t)
      anchor[p->keys[t]] += hold->anchored[p->keys[t]] * push * p->terms[t];
  }
  return 0;
}

/* Walks from the sample toward the anchor that the model asks for, in strides too short to cross an obstacle.
 * Returns whether the one that it ends at can be held. */
static int choose_anchor(const Motion *motion, const Hold *hold, const double *sample, double *anchor, double *work) {
  double wanted[STATES], next[STATES], strides = 1;
  model_anchor(sample, motion->parameters, wanted);
  EACH(i, STATES) {
    anchor[i] = hold->anchored[i] ? sample[i] : 0;
    if (hold->anchored[i]) strides = most_of(ceil(fabs(wanted[i] - sample[i]) / hold->radius[i]), strides);
  }
  strides = least_of(strides, 32);
  int holds = settle(motion, hold, anchor, work);
  EACH(stride, strides) {
    EACH(i, STATES) next[i] = hold->anchored[i] ? anchor[i] + (wanted[i] - sample[i]) / strides : 0;
    if (!settle(motion, hold, next, work)) break;
    memcpy(anchor, next, sizeof next), holds = 1;
  }
  return holds;
}
