/* A mobile base's tube, and the QP's rows for the convex pieces around it. */

static const double AFAR = 0.25;     /* [m] beyond which a clearance need not be exact */
static const double ALONGSIDE = 0.3; /* [rad] up to which a base counts as running along a wall */
static const double VEER = 0.015;    /* [rad] by which its way out must outrun the slip */
static const double LEAD = 0.25;     /* of its reach: so far ahead of its centre is the point that is steered off */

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

/* The radius about the sample that holds the body while its centre covers a way of this length. */
static inline double disc_around(const Tube *tube, double travel) {
  const Vehicle *vehicle = &tube->vehicle;
  double slipped = travel * (1 + longest_in(vehicle->slip));
  return vehicle->reach + tube->body.radius + longest_in(vehicle->position_error) + slipped;
}

/* A bound for a piece that is too far for a row, from that disc alone; else minus infinity. */
static inline double from_afar(const Tube *tube, const Known *known, const Piece *piece, double travel) {
  if (piece->extent == INFINITY) return -INFINITY;
  Point off = minus(tube->corners[piece->first_corner], known->place);
  double bound = sqrt(inner(off, off)) - piece->extent - piece->radius - disc_around(tube, travel);
  return bound > 2 * AFAR + tube->sight ? bound - AFAR : -INFINITY;
}

static double allowance(const Tube *tube, double spare) {
  return allowed_fall(tube->alpha, tube->alpha_terms, tube->age, spare);
}

/* By how much the next sample may put a bound along n lower. With a memory it cannot, so the rows keep this only without. */
static double jitter(const Scene *scene, int k, Point n) {
  if (scene->known->is_carried) return 0;
  const Vehicle *vehicle = scene->vehicle;
  Point own = turned(n, scene->sweep->cos[k], -scene->sweep->sin[k]);
  double sum = blur_along(vehicle->position_error, n) + vehicle->reach * vehicle->heading_error;
  for (int i = 0; i < INPUTS; ++i) {
    double rate = i == TURN ? vehicle->reach : fabs(i ? own.y : own.x) + blur_along(vehicle->slip, n);
    sum += rate * coasting(vehicle->responses + i, vehicle->speed_errors[i]);
  }
  return 2 * sum;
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
  row[INPUTS] = allowance(tube, greater(bound - reserve - jitter(scene, k, n), leaving > 0 ? reserve / 4 : 0));
  for (int signs = 0; signs < 1 << MOVES; ++signs) { /* slip makes the rate concave: a row for each way of driving */
    if (MOVES == 1 && signs != (primary[0] < 0)) continue;
    for (int i = 0; i < MOVES; ++i) row[i] = signs >> i & 1 ? -rates[i][1] : rates[i][0];
    add_row_at(tube, row, piece->constraint, sweep->ends[k], place, primary, rows);
  }
  /* The tube lets each input act without the others. So at the last, each that leads closer is held to what that leaves
   * room for, and those that lead away go on. */
  if (MOVES == 1 || !(bound >= 0 && bound < 2 * reserve)) return;
  for (int i = 0; i < INPUTS; ++i) {
    double alone[WIDTH] = {0};
    alone[i] = i == TURN ? lever : primary[i] < 0 ? -rates[i][1] : rates[i][0];
    alone[INPUTS] = greater(bound - 0.6 * reserve, 0) / (INPUTS * tube->age);
    if (alone[i] * primary[i] < 0) add_row(rows, alone, piece->constraint, sweep->ends[k]);
  }
}

/* A differential base leaves a wall only at an angle that outruns the slip, and must swing a corner toward the wall to
 * take that angle. This row steers it off while there is room for that. With no room on either side it only slows. */
static void add_veer(const Tube *tube, const Scene *scene, const Piece *piece, const Tried *tried, Point n,
                     const double *primary, Rows *rows) {
  const Sweep *sweep = scene->sweep;
  Shape body = tube->body;
  int k = tried->step;
  Point toward = turned(n, -sweep->cos[k], sweep->sin[k]);
  if (body.count == 1 || primary[0] == 0 || fabs(toward.x) > ALONGSIDE) return;
  double angle = blur_along(tube->vehicle.slip, n) + 2 * tube->vehicle.heading_error + VEER, side = copysign(1, toward.y);
  double swung = greater(furthest_along(body.corners, body.count, (Point){angle, side}),
                         furthest_along(body.corners, body.count, (Point){-angle, side}));
  double spare = tried->bound + furthest_along(body.corners, body.count, toward) - swung - jitter(scene, k, n);
  double way = primary[0] < 0 ? -1 : 1, row[WIDTH] = {-toward.x - way * angle};
  row[TURN] = -way * toward.y * LEAD * tube->vehicle.reach;
  row[INPUTS] = greater(allowance(tube, spare - 2 * tube->reserves[piece->constraint]), VEER * fabs(primary[0]));
  add_row(rows, row, piece->constraint, sweep->ends[k]);
}

/* Rows for the corners that face each other at the step where a piece is nearest. Returns their normal. */
static Point add_rows(const Tube *tube, const Scene *scene, const Piece *piece, const Tried *tried, const double *primary,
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
  return gap.normal;
}
