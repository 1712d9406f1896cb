/* A mobile base among convex pieces and grids, as a tube of the verified loop. Its backup law is to command zero. */

static const double AFAR = 0.25; /* [m] beyond which a grid's clearance is not worked out */

/* What a tick leaves for its later parts. */
typedef struct {
  Sweep flight; /* under the commands in flight */
  Near near;
  double excess; /* by which the primary command breaks a row, at the most */
  Point binding; /* that row's place in the world */
  Pace pace;
  double primary[INPUTS]; /* the last one */
} Work;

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
  const Grid *grids;
  size_t grid_count;
  Rounded box;   /* around the body */
  Point probe;   /* so deep in the body that it is there whatever the sample's error */
  double leeway; /* that the rows keep from cells, so that a body with corners can still turn */
  double room;   /* that its corners need, ahead of it, to turn on the spot */
  Steering steering;
  Work *work;
};

EXPORT size_t drbcbf_work_size(void) { return sizeof(Work); }

static Scene scene_of(const Tube *tube, const Known *known, const Sweep *sweep) {
  return (Scene){&tube->vehicle, known, sweep, tube->body, tube->corners};
}

static void clear_bounds(const Tube *tube, double *bounds) {
  for (size_t j = 0; j < tube->constraints; ++j) bounds[j] = FAR;
}

/* The radius about the sample that holds the body while its centre covers a way of this length. */
static inline double disc_around(const Tube *tube, double travel) {
  const Vehicle *vehicle = &tube->vehicle;
  return vehicle->reach + tube->body.radius + longest_in(vehicle->position_error) + travel * (1 + longest_in(vehicle->slip));
}

/* A bound for a piece that is too far for a row, from that disc alone; else minus infinity. */
static inline double from_afar(const Tube *tube, const Known *known, const Piece *piece, double travel) {
  if (piece->extent == INFINITY) return -INFINITY;
  Point off = minus(tube->corners[piece->first_corner], known->place);
  double bound = sqrt(inner(off, off)) - piece->extent - piece->radius - disc_around(tube, travel);
  return bound > 2 * AFAR + tube->sight ? bound - AFAR : -INFINITY;
}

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

/* The least clearance of the sample itself, with grids up to `range`, and if `each` is given that of each constraint. */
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

static double allowance(const Tube *tube, double spare) {
  return allowed_fall(tube->alpha, tube->alpha_terms, tube->age, spare);
}

/* Adds a row that stands for a place in the world. */
static inline void add_row_at(const Tube *tube, const double *row, size_t constraint, double tau, Point place,
                              const double *primary, Rows *rows) {
  double excess = -slack_of(row, primary);
  if (excess > tube->work->excess) tube->work->excess = excess, tube->work->binding = place;
  add_row(rows, row, constraint, tau);
}

/* A command held for an instant moves the whole backup flow by the command times that instant, so a barrier's rate is
 * the command's along the normal, less the slip. A turn acts about a pivot along the way. */
static void add_contact(const Tube *tube, const Scene *scene, const Piece *piece, int k, Point n, Point place,
                        double bound, const double *primary, Rows *rows) {
  const Sweep *sweep = scene->sweep;
  double row[WIDTH], rates[MOVES][2];
  for (int i = 0; i < MOVES; ++i) rates_along(sweep, k, i, n, blur_along(tube->vehicle.slip, n), rates[i], rates[i] + 1);
  double reserve = tube->reserves[piece->constraint];
  double lever = cross(minus(place, moved(scene->known->place, 0.5, sweep->centres[k])), n);
  row[TURN] = copysign(greater(fabs(lever) - reserve, 0), lever); /* or a round base at a wall could not turn */
  /* A command that leaves, but for slip, may creep within the reserve, or there would be no way back out of a wedge. */
  double leaving = row[TURN] * primary[TURN];
  for (int i = 0; i < MOVES; ++i) leaving += (rates[i][0] - rates[i][1]) / 2 * primary[i];
  row[INPUTS] = allowance(tube, greater(bound - reserve, leaving > 0 ? reserve / 4 : 0));
  for (int signs = 0; signs < 1 << MOVES; ++signs) { /* slip makes the rate concave: a row for each way of driving */
    if (MOVES == 1 && signs != (primary[0] < 0)) continue;
    for (int i = 0; i < MOVES; ++i) row[i] = signs >> i & 1 ? -rates[i][1] : rates[i][0];
    add_row_at(tube, row, piece->constraint, sweep->ends[k], place, primary, rows);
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
  const Point *corners = of_piece ? scene->corners + piece->first_corner : tube->body.corners;
  Point facing = of_piece ? gap.normal : turned(gap.normal, -sweep->cos[k], sweep->sin[k]);
  Point centre = moved(moved(scene->known->place, 1, sweep->centres[k]), -tube->body.radius, gap.normal);
  double front = furthest_along(corners, count, facing);
  for (size_t c = 0; c < count; ++c) {
    Point place = of_piece ? moved(corners[c], piece->radius, gap.normal)
                           : moved(centre, 1, turned(corners[c], sweep->cos[k], sweep->sin[k]));
    double bound = tried->bound + front - inner(facing, corners[c]);
    add_contact(tube, scene, piece, k, gap.normal, place, bound, primary, rows);
  }
}

/* The rows of a cell at `place`, which is `bound` from the base along n, a unit vector in the frame of step k. They keep
 * the leeway, but let the base graze along within it, where only slip is still held against it. */
static void add_cell_rows(const Tube *tube, const Scene *scene, const Grid *grid, Point place, int k, Point n,
                          double bound, const double *primary, Rows *rows) {
  const Sweep *sweep = scene->sweep;
  Point normal = turned(n, sweep->cos[k], sweep->sin[k]), off = minus(place, sweep->centres[k]);
  double row[WIDTH], lever = cross(moved(place, -0.5, sweep->centres[k]), normal);
  double circle = tube->vehicle.reach + tube->body.radius + grid->cell + TUNE(LEE, tube->leeway);
  if (sweep->travel < tube->room && inner(off, off) > circle * circle) lever = 0; /* no turn on the spot can reach it */
  for (int i = 0; i < MOVES; ++i) row[i] = (i ? n.y : n.x) + TUNE(GRAZE, 0.05) * ((primary[i] > 0) - (primary[i] < 0));
  row[TURN] = copysign(larger(fabs(lever) - grid->cell / 2, 0), lever);
  row[INPUTS] = allowance(tube, bound - TUNE(LEE, tube->leeway));
  place = moved(place, 1, scene->known->place);
  add_row_at(tube, row, grid->constraint, sweep->ends[k], place, primary, rows);
  if (bound < TUNE(LEE, tube->leeway)) add_contact(tube, scene, &(Piece){grid->constraint}, k, normal, place, bound, primary, rows);

  Pace *pace = &tube->work->pace;
  double closing = primary[0] < 0 ? n.x : -n.x;
  if (MOVES == 2 || closing < TUNE(CL, 0.5)) return;
  double roomy = allowance(tube, bound - TUNE(LEE, tube->leeway) - TUNE(ROOM, tube->room) * closing * closing) / closing;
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
    bound_clearance(&scene, &cell, rows ? TUNE(LEE, tube->leeway) : enough, &tried);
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
  return lesser(tube->leeway + AFAR / 5 + TUNE(ROOM, tube->room) + rate / lesser(tube->alpha[0], 1 / tube->age), tube->sight + AFAR);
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
    if (rows && tried->bound < enough) add_rows(tube, &scene, piece, tried, primary, rows);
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

/* Where cells cut the primary command, aims past them. `nearest` is the least bound of a grid. */
static void aim_among_cells(const Tube *tube, const Known *known, const Plan *plan, const double *primary,
                            double nearest, Rows *rows) {
  Work *work = tube->work;
  double asked = 0;
  for (int i = 0; i < MOVES; ++i) asked += primary[i] * primary[i];
  asked = sqrt(asked);
  double cut = larger(work->excess, asked - work->pace.roomy_speed);
  if (asked > 1e-9 && asked < 1e9 && cut > 0) {
    steer(&tube->steering, tube->grids, tube->grid_count, tube->box, TUNE(LEE, tube->leeway), known, &work->pace, cut / asked,
          &work->near, rows->aim);
    if (!work->excess && rows->aim[0] != primary[0]) work->excess = cut, work->binding = work->pace.place;
  }
  if (cut > 0 || nearest < TUNE(NEAR, 0.1)) ease_off(plan, tube->age, work->primary, primary, rows->upper, rows->aim);
  memcpy(work->primary, primary, sizeof work->primary);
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
    double bound = grid->bits ? bound_grid(tube, scene, grid, AFAR / 5, levels + grid->constraint, NULL, NULL) : FAR;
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

/* For drawing: x, y and heading in the middle of each step, under a command until it expires and then the backup law. */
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
