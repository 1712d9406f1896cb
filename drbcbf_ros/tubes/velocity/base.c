/* A mobile base among convex pieces and grids, as a tube of the verified loop. Its backup law is to command zero. */

static void clear_bounds(const Tube *tube, double *bounds) {
  for (size_t j = 0; j < tube->constraints; ++j) bounds[j] = FAR;
}

/* The least clearance of the sample itself, with grids up to `range`, and in `each`, if given, each constraint's. */
static double clearances(const Tube *tube, const Known *known, double range, double *each) {
  Sweep still;
  still.cos[0] = cos(known->facing), still.sin[0] = sin(known->facing);
  Scene scene = scene_of(tube, known, &still);
  double least = FAR;
  for (const Piece *piece = tube->pieces; piece < tube->pieces + tube->piece_count; ++piece) {
    if (!each && from_afar(tube, known, piece, 0) > least) continue;
    double h = clearance_now(&scene, piece);
    least = lesser(least, h);
    if (each) each[piece->constraint] = lesser(each[piece->constraint], h);
  }
  for (const Grid *grid = tube->grids; grid < tube->grids + tube->grid_count; ++grid) {
    double h = grid->bits ? grid_clearance(tube, scene, grid, range) : FAR;
    least = lesser(least, h);
    if (each) each[grid->constraint] = lesser(each[grid->constraint], h);
  }
  return least;
}

static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup) {
  measure(&tube->vehicle, sample, known);
  for (int i = 0; i < INPUTS; ++i) backup[i] = 0;
  tube->work->excess = 0, tube->work->pace.speed = tube->work->pace.roomy_speed = INFINITY;
  return clearances(tube, known, AFAR, NULL);
}

static int tube_carry(Tube *tube, const Known *before, const Plan *past, double elapsed, Known *known, double *size) {
  Sweep sweep;
  sweep_out(&tube->vehicle, before, past, elapsed, &sweep);
  return carry(&tube->vehicle, before, &sweep, known, size);
}

static void mirror_bounds(const Tube *tube, double *bounds) {
  memcpy(bounds + tube->mirrored, bounds, tube->mirrored * sizeof *bounds);
}

/* The bounds under the commands in flight and, if `rows` are wanted, the rows of the pieces in sight. */
static void survey(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows, double *bounds) {
  Sweep *sweep = &tube->work->flight;
  sweep_out(&tube->vehicle, known, plan, INFINITY, sweep);
  Scene scene = scene_of(tube, known, sweep);
  clear_bounds(tube, bounds);
  for (size_t p = 0; p < tube->piece_count; ++p) {
    const Piece *piece = tube->pieces + p;
    Tried *tried = tube->tried + p;
    double enough = tube->reserves[piece->constraint] + tube->sight;
    tried->count = 0, tried->bound = from_afar(tube, known, piece, sweep->travel);
    if (tried->bound == -INFINITY) bound_clearance(&scene, piece, enough, tried);
    bounds[piece->constraint] = lesser(bounds[piece->constraint], tried->bound);
    if (!(rows && tried->bound < enough)) continue;
    Point normal = add_rows(tube, &scene, piece, tried, primary, rows);
    if (MOVES == 1) add_veer(tube, &scene, piece, tried, normal, primary, rows);
  }
  for (const Grid *grid = tube->grids; grid < tube->grids + tube->grid_count; ++grid) {
    double range = rows ? sight_for(tube, primary) : AFAR;
    size_t count = rows ? rows->count : 0;
    double bound = grid->bits ? bound_grid(tube, scene, grid, range, NULL, primary, rows) : FAR;
    if (rows && bound < 0 && grid->deepest == INFINITY) /* in a map's edge, rows would point every way at once */
      rows->count = count, tube->work->excess = 0, tube->work->pace.roomy_speed = INFINITY;
    bounds[grid->constraint] = lesser(bounds[grid->constraint], bound);
  }
  mirror_bounds(tube, bounds);
}

static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds) {
  survey(tube, known, plan, primary, rows, bounds);
  double nearest = INFINITY;
  for (size_t g = 0; g < tube->grid_count; ++g) nearest = lesser(nearest, bounds[tube->grids[g].constraint]);
  if (nearest < FAR && tube->steering.look_ahead > 0) aim_among_cells(tube, known, plan, primary, nearest, rows);
  /* A differential base never drives, and a holonomic one never turns, the other way or faster than it was asked to. */
  int kept = MOVES == 1 ? 0 : TURN;
  double onward[WIDTH] = {0}, slower[WIDTH] = {0};
  onward[kept] = primary[kept] < 0 ? -1 : 1, slower[kept] = -onward[kept], slower[INPUTS] = fabs(primary[kept]);
  add_row(rows, onward, -1, 0), add_row(rows, slower, -1, 0);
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
    tried.bound = from_afar(tube, known, piece, sweep.travel);
    if (tried.bound == -INFINITY) bound_clearance(&scene, piece, level, &tried);
    bounds[piece->constraint] = lesser(bounds[piece->constraint], tried.bound);
    if (tried.bound < level) {
      bounds[piece->constraint] = -INFINITY;
      return;
    }
  }
  for (const Grid *grid = tube->grids; grid < tube->grids + tube->grid_count; ++grid) {
    double bound = grid->bits ? bound_grid(tube, scene, grid, CLOSE, levels + grid->constraint, NULL, NULL) : FAR;
    bounds[grid->constraint] = lesser(bounds[grid->constraint], bound);
    if (bound == -INFINITY) return;
  }
  mirror_bounds(tube, bounds);
}

/* For reports: each constraint's clearance at a sample, with grids up to `range`. */
EXPORT void drbcbf_clearances(const Tube *tube, const double *sample, double range, double *each) {
  Known known;
  measure(&tube->vehicle, sample, &known);
  clear_bounds(tube, each);
  clearances(tube, &known, range, each);
}

/* For drawing: the place of the row that the last primary command broke most, if it broke one. */
EXPORT int drbcbf_binding(const Tube *tube, Point *place) {
  *place = tube->work->binding;
  return tube->work->excess > 0;
}

/* For drawing: x, y and heading in the middle of each step, under one last command. */
EXPORT int drbcbf_poses(const Tube *tube, const double *sample, const double *command, double (*out)[3]) {
  Known known;
  Sweep sweep;
  Plan plan = {1, {{tube->age}}};
  for (int i = 0; i < INPUTS; ++i) plan.phases[0].low[i] = plan.phases[0].high[i] = command[i];
  measure(&tube->vehicle, sample, &known);
  sweep_out(&tube->vehicle, &known, &plan, INFINITY, &sweep);
  for (int k = 0; k < sweep.count; ++k) {
    out[k][0] = sample[X] + sweep.centres[k].x, out[k][1] = sample[Y] + sweep.centres[k].y;
    out[k][2] = atan2(sweep.sin[k], sweep.cos[k]);
  }
  return sweep.count;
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
