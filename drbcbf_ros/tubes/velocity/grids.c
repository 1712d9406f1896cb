/* A mobile base's bounds and rows for the grids around it. */

static const double CLOSE = 0.05; /* [m] up to which a verified command's bound is worked out */
static const double GRAZE = 0.05; /* [rad] at which the base may close in on a cell that is within the leeway */
static const double AHEAD = 0.5;  /* a cell is ahead if the cosine between its normal and the way exceeds this */

static int holds_probe(const Tube *tube, const Grid *grid, const Known *known) {
  Point probe = tube->probe;
  if (probe.x != 0 || probe.y != 0) probe = turned(probe, cos(known->facing), sin(known->facing));
  return grid_allows(grid, moved(known->place, 1, probe));
}

/* The clearance of the sample itself from a grid, up to `range`. Minus the body's size where it is lost in the grid. */
static double grid_clearance(const Tube *tube, Scene scene, const Grid *grid, double range) {
  Near *near = &tube->work->near;
  Rounded box = tube->box;
  Cover cover;
  Point middle = turned(box.middle, scene.sweep->cos[0], scene.sweep->sin[0]), corners[4];
  cover.count = 1, cover.cos[0] = scene.sweep->cos[0], cover.sin[0] = scene.sweep->sin[0];
  cover.x[0] = middle.x, cover.y[0] = middle.y, cover.length[0] = box.half.x, cover.width[0] = box.half.y;
  double padding = cell_padding(grid, box);
  if (!holds_probe(tube, grid, scene.known) || !find_cells(grid, scene.known->place, &cover, range + padding, near))
    return -tube->vehicle.reach - tube->body.radius;
  float least = INFINITY;
  for (int i = 0; i < near->count; ++i) least = near->square[i] < least ? near->square[i] : least;
  if (least > 0 && sqrt(least) >= padding) return lesser(sqrt(least) - padding, range);
  scene.corners = corners;
  for (int i = 0; i < near->count; ++i) {
    if (near->square[i] > (padding + grid->cell) * (padding + grid->cell)) continue;
    Piece piece = cell_piece(grid, scene.known->place, near, i, corners);
    range = lesser(range, clearance_now(&scene, &piece));
  }
  return range;
}

/* The rows of a cell at `place`, which is `bound` from the base along n, a unit vector in the frame of step k. They
 * keep the leeway, but let the base graze along within it, where only slip is still held against it. */
static void add_cell_rows(const Tube *tube, const Scene *scene, const Grid *grid, Point place, int k, Point n,
                          double bound, const double *primary, Rows *rows) {
  const Sweep *sweep = scene->sweep;
  Point normal = turned(n, sweep->cos[k], sweep->sin[k]), off = minus(place, sweep->centres[k]);
  double row[WIDTH], lever = cross(moved(place, -0.5, sweep->centres[k]), normal);
  double circle = tube->vehicle.reach + tube->body.radius + grid->cell + tube->leeway;
  if (sweep->travel < tube->room && inner(off, off) > circle * circle) lever = 0; /* no turn on the spot can reach it */
  for (int i = 0; i < MOVES; ++i) row[i] = (i ? n.y : n.x) + GRAZE * ((primary[i] > 0) - (primary[i] < 0));
  row[TURN] = copysign(larger(fabs(lever) - grid->cell / 2, 0), lever);
  row[INPUTS] = allowance(tube, bound - larger(tube->leeway, tube->reserves[grid->constraint] + jitter(scene, k, normal)));
  place = moved(place, 1, scene->known->place);
  add_row_at(tube, row, grid->constraint, sweep->ends[k], place, primary, rows);
  if (bound < tube->leeway)
    add_contact(tube, scene, &(Piece){grid->constraint}, k, normal, place, bound, primary, rows);

  Pace *pace = &tube->work->pace;
  double closing = primary[0] < 0 ? n.x : -n.x;
  if (MOVES == 2 || closing < AHEAD) return;
  double roomy = allowance(tube, bound - tube->leeway - tube->room * closing * closing) / closing;
  pace->speed = smaller(pace->speed, row[INPUTS] / closing);
  if (roomy < pace->roomy_speed) *pace = (Pace){pace->speed, roomy, place};
}

/* Whether a recovery may take the base to `bound` of a cell. It is no leave to touch another one, nor to press into
 * something real. A map's edge may lie right across the body, though, and then its cells are all one overlap. */
static int may_overlap(const Tube *tube, Scene scene, const Grid *grid, const Piece *cell, double bound) {
  Tried before = {0};
  scene.sweep = &tube->work->flight;
  bound_clearance(&scene, cell, grid->cell, &before);
  if (grid->deepest == INFINITY) return before.bound < grid->cell;
  return before.bound < 0 && bound >= before.bound - tube->reserves[grid->constraint];
}

/* The bound for a grid, up to `range`. With a `level` it is minus infinity once a cell falls below that. */
static double bound_grid(const Tube *tube, Scene scene, const Grid *grid, double range, const double *level,
                         const double *primary, Rows *rows) {
  const Sweep *sweep = scene.sweep;
  Near *near = &tube->work->near;
  Cover cover;
  Point corners[4];
  cover_sweep(&tube->vehicle, sweep, tube->box, grid->growth, &cover);
  double padding = cell_padding(grid, tube->box), least = range;
  if (!holds_probe(tube, grid, scene.known) || !find_cells(grid, scene.known->place, &cover, range + padding, near))
    return -INFINITY;
  padding += near->slack, scene.corners = corners;
  /* A disc holds the whole sweep too. It is the better cover of a turn on the spot. */
  double disc = disc_around(tube, sweep->travel) + grid->growth * sweep->moving[sweep->count - 1] +
                ROUNDING * sweep->size + padding - tube->box.radius;
  double enough = level ? greater(*level, 0) : tube->reserves[grid->constraint];
  float beyond = (range + padding) * (range + padding);
  for (int i = 0; i < near->count; ++i) {
    if (near->square[i] > beyond) continue;
    Point place = {near->x[i], near->y[i]};
    double distance = sqrtf(near->square[i]), bound = distance - padding;
    int k = near->step[i], by_disc = inner(place, place) > (disc + bound) * (disc + bound);
    if (by_disc) distance = sqrt(inner(place, place)), bound = distance - disc;
    if (bound >= enough) {
      least = smaller(least, bound);
      if (!rows) continue;
      Point n = by_disc ? turned(place, -cover.cos[k], cover.sin[k]) : to_box(&cover, k, place);
      add_cell_rows(tube, &scene, grid, place, k, moved((Point){0, 0}, 1 / distance, n), bound, primary, rows);
      continue;
    }
    Piece cell = cell_piece(grid, scene.known->place, near, i, corners);
    Tried tried = {0};
    bound_clearance(&scene, &cell, rows ? tube->leeway : enough, &tried);
    if (!(tried.bound >= (level ? greater(*level, -grid->deepest) : -grid->deepest))) return -INFINITY;
    if (level && tried.bound < enough && !may_overlap(tube, scene, grid, &cell, tried.bound)) return -INFINITY;
    if (rows) add_rows(tube, &scene, &cell, &tried, primary, rows);
    least = smaller(least, tried.bound);
  }
  return least;
}

/* The clearance beyond which no cell's row cuts the primary command. */
static double sight_for(const Tube *tube, const double *primary) {
  double rate = 0;
  for (int i = 0; i < INPUTS; ++i) rate += fabs(primary[i]) * (i == TURN ? tube->vehicle.reach : 1);
  rate /= lesser(tube->alpha[0], 1 / tube->age);
  return lesser(tube->leeway + CLOSE + tube->room + rate, tube->sight + AFAR);
}

/* Where cells cut the primary command, aims past them. `nearest` is the least bound of a grid. */
static void aim_among_cells(const Tube *tube, const Known *known, const Plan *plan, const double *primary,
                            double nearest, Rows *rows) {
  Work *work = tube->work;
  double asked = 0;
  for (int i = 0; i < MOVES; ++i) asked += primary[i] * primary[i];
  asked = sqrt(asked);
  double cut = larger(work->excess, asked - work->pace.roomy_speed);
  if (asked > 1e-9 && asked < 1e9 && cut > 0) {
    Way way = find_way(&tube->steering, tube->grids, tube->grid_count, tube->box, tube->leeway, known, primary,
                       &work->near);
    take_way(way, &work->pace, cut / asked, rows->aim);
    if (!work->excess && rows->aim[0] != primary[0]) work->excess = cut, work->binding = work->pace.place;
  }
  if (cut > 0 || nearest < 2 * CLOSE) ease_off(plan, tube->age, work->primary, primary, rows->upper, rows->aim);
  memcpy(work->primary, primary, sizeof work->primary);
}
