/* A mobile base among convex pieces, as a tube of the verified loop. Its backup law is to command zero. */

struct Tube {
  Vehicle vehicle;
  Shape body;
  const Piece *pieces;
  const Point *corners;
  Tried *tried; /* for each piece, under the commands in flight */
  const double *reserves, *alpha;
  size_t piece_count, constraints, alpha_terms;
  size_t mirrored; /* the model's backup-set functions follow its safety functions, and get the same bounds */
  double age;
  double sight; /* beyond this clearance over the reserve no row can bind */
};

static Scene scene_of(const Tube *tube, const Known *known, const Sweep *sweep) {
  return (Scene){&tube->vehicle, known, sweep, tube->body, tube->corners};
}

static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup) {
  measure(&tube->vehicle, sample, known);
  for (int i = 0; i < INPUTS; ++i) backup[i] = 0;
  Sweep still;
  still.cos[0] = cos(sample[HEADING]), still.sin[0] = sin(sample[HEADING]);
  Scene scene = scene_of(tube, known, &still);
  double least = INFINITY;
  for (size_t p = 0; p < tube->piece_count; ++p) least = lesser(least, clearance_now(&scene, tube->pieces + p));
  return least;
}

static int tube_carry(Tube *tube, const Known *before, const Plan *past, double elapsed, Known *known, double *size) {
  Sweep sweep;
  sweep_out(&tube->vehicle, before, past, elapsed, &sweep);
  return carry(&tube->vehicle, before, &sweep, known, size);
}

/* The rate at which a barrier may fall: alpha of what is left over the reserve, but no more than one command can use. */
static double allowance(const Tube *tube, double spare) {
  double sum = 0;
  spare = greater(spare, 0);
  for (size_t term = tube->alpha_terms; term--;) sum = sum * spare * spare + tube->alpha[term];
  return lesser(sum, 1 / tube->age) * spare;
}

/* A command held for an instant moves the whole backup flow by the command times that instant, so a barrier's rate is
 * the command's along the normal, less the slip. `lever` is that rate for each unit of turn. */
static void add_contact(const Tube *tube, const Sweep *sweep, const Piece *piece, int k, Point n, double lever,
                        double bound, const double *primary, Rows *rows) {
  double row[WIDTH], rates[MOVES][2];
  for (int i = 0; i < MOVES; ++i) rates_along(sweep, k, i, n, blur_along(tube->vehicle.slip, n), rates[i], rates[i] + 1);
  double reserve = tube->reserves[piece->constraint];
  row[TURN] = copysign(greater(fabs(lever) - reserve, 0), lever); /* or a round base at a wall could not turn */
  row[INPUTS] = allowance(tube, bound - reserve);
  for (int signs = 0; signs < 1 << MOVES; ++signs) { /* slip makes the rate concave: a row for each way of driving */
    if (MOVES == 1 && signs != (primary[0] < 0)) continue;
    for (int i = 0; i < MOVES; ++i) row[i] = signs >> i & 1 ? -rates[i][1] : rates[i][0];
    add_row(rows, row, piece->constraint, sweep->ends[k]);
  }
}

/* Rows for the corners that face each other at the step where a piece is nearest. */
static void add_rows(const Tube *tube, const Scene *scene, const Piece *piece, const Tried *tried, const double *primary,
                     Rows *rows) {
  const Sweep *sweep = scene->sweep;
  int k = tried->step;
  Gap gap = gap_at(scene, piece, k);
  int of_piece = tube->body.count > 1 && (gap.on_body || piece->corner_count == 1);
  size_t count = of_piece ? piece->corner_count : tube->body.count;
  const Point *corners = of_piece ? tube->corners + piece->first_corner : tube->body.corners;
  Point facing = of_piece ? gap.normal : turned(gap.normal, -sweep->cos[k], sweep->sin[k]);
  Point pivot = moved(scene->known->place, 0.5, sweep->centres[k]); /* a turn takes effect along the way */
  double front = furthest_along(corners, count, facing);
  for (size_t c = 0; c < count; ++c) {
    Point arm = of_piece ? minus(corners[c], pivot)
                         : moved(turned(corners[c], sweep->cos[k], sweep->sin[k]), 0.5, sweep->centres[k]);
    double bound = tried->bound + front - inner(facing, corners[c]);
    add_contact(tube, sweep, piece, k, gap.normal, cross(arm, gap.normal), bound, primary, rows);
  }
}

static void clear_bounds(const Tube *tube, double *bounds) {
  for (size_t j = 0; j < tube->constraints; ++j) bounds[j] = FAR;
}

static void mirror_bounds(const Tube *tube, double *bounds) {
  memcpy(bounds + tube->mirrored, bounds, tube->mirrored * sizeof *bounds);
}

/* The bounds under the commands in flight and, if `rows` are wanted, the rows of the pieces in sight. */
static void survey(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows, double *bounds) {
  Sweep sweep;
  sweep_out(&tube->vehicle, known, plan, INFINITY, &sweep);
  Scene scene = scene_of(tube, known, &sweep);
  clear_bounds(tube, bounds);
  for (size_t p = 0; p < tube->piece_count; ++p) {
    const Piece *piece = tube->pieces + p;
    Tried *tried = tube->tried + p;
    double enough = tube->reserves[piece->constraint] + tube->sight;
    tried->count = 0;
    bound_clearance(&scene, piece, enough, tried);
    bounds[piece->constraint] = lesser(bounds[piece->constraint], tried->bound);
    if (rows && tried->bound < enough) add_rows(tube, &scene, piece, tried, primary, rows);
  }
  mirror_bounds(tube, bounds);
}

static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds) {
  survey(tube, known, plan, primary, rows, bounds);
  if (MOVES == 1) { /* a differential base is never sent the other way, nor faster, than it was asked to go */
    double way = primary[0] < 0 ? -1 : 1, onward[WIDTH] = {way}, slower[WIDTH] = {-way};
    slower[INPUTS] = fabs(primary[0]);
    add_row(rows, onward, -1, 0), add_row(rows, slower, -1, 0);
  }
  return 1;
}

static void tube_bound(Tube *tube, const Known *known, const Plan *plan, const double *levels, double *bounds) {
  if (!levels) return survey(tube, known, plan, NULL, NULL, bounds);
  Sweep sweep;
  sweep_out(&tube->vehicle, known, plan, INFINITY, &sweep);
  Scene scene = scene_of(tube, known, &sweep);
  clear_bounds(tube, bounds);
  for (size_t p = 0; p < tube->piece_count; ++p) {
    const Piece *piece = tube->pieces + p;
    Tried tried = tube->tried[p];
    double level = levels[piece->constraint];
    if (tried.bound >= 0) level = greater(level, 0); /* recovering from one piece is no leave to touch another */
    bound_clearance(&scene, piece, level, &tried);
    bounds[piece->constraint] = lesser(bounds[piece->constraint], tried.bound);
    if (tried.bound < level) {
      bounds[piece->constraint] = -INFINITY;
      return;
    }
  }
  mirror_bounds(tube, bounds);
}

/* For drawing: the time, then the least and the most of each state, at the sample and after each step but the last. */
EXPORT int drbcbf_outline(const Tube *tube, const double *sample, double (*out)[1 + 2 * STATES]) {
  Known known;
  Sweep sweep;
  Plan none = {0};
  measure(&tube->vehicle, sample, &known);
  sweep_out(&tube->vehicle, &known, &none, INFINITY, &sweep);
  for (int end = 0; end < 4; ++end) {
    int axis = end / 2;
    double way = end % 2 ? -1 : 1, least[MOST_STEPS];
    Point n = {axis ? 0 : way, axis ? way : 0};
    travel_along(&tube->vehicle, &sweep, n, out[0][1 + end] = start_along(&tube->vehicle, &known, n), least);
    out[0][1 + end] = sample[axis] + way * out[0][1 + end];
    for (int k = 1; k < sweep.count; ++k) out[k][1 + end] = sample[axis] + way * least[k];
  }
  for (int k = 0; k < sweep.count; ++k) {
    Range heading = k ? sweep.headings[k - 1] : known.heading;
    out[k][0] = k ? sweep.ends[k - 1] : 0;
    out[k][1 + 2 * HEADING] = known.facing + heading.low, out[k][2 + 2 * HEADING] = known.facing + heading.high;
    memcpy(out[k] + 1 + 2 * SPEEDS, k ? sweep.speeds[k - 1] : known.speeds, sizeof known.speeds);
  }
  return sweep.count;
}
