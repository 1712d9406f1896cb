/* How near a mobile base can come to a convex piece of the world.
 *
 * The distance between two convex sets, or minus their depth of overlap, is at least their separation along any unit
 * normal. So every normal gives a true bound for each step, and choosing them well only makes it tight.
 */

enum { MOST_CORNERS = 32, MOST_NORMALS = 8 };

static const double TOUCHING = 0.002; /* [m]: a bound below this is worth a search among the known directions */

/* A convex polygon, capsule or disc: all within `radius` of the hull of its corners. */
typedef struct {
  const Point *corners;
  size_t count;
  double radius;
} Shape;

/* With no corners it is the half-plane normal . p <= radius. It may spread at `growth` while the base moves. */
typedef struct {
  size_t constraint, first_corner, corner_count;
  double radius, growth;
  double extent; /* if it is finite, all corners are this near the first, and from afar that is bound enough */
  Point normal;
} Piece;

/* The normals that were tried for a piece, and what they showed. */
typedef struct {
  int count, step; /* the step with the least bound */
  double bound;
  Point normals[MOST_NORMALS];
} Tried;

typedef struct {
  const Vehicle *vehicle;
  const Known *known;
  const Sweep *sweep;
  Shape body; /* in its own frame */
  const Point *corners;
} Scene;

static double furthest_along(const Point *corners, size_t count, Point n) {
  double most = -INFINITY;
  for (size_t c = 0; c < count; ++c) most = greater(most, inner(n, corners[c]));
  return most;
}

/* Raises each step's bound to the separation along a unit n, which points from the piece to the base. */
static void separate(const Scene *scene, const Piece *piece, Point n, double *restrict bounds) {
  const Sweep *sweep = scene->sweep;
  double edge = piece->radius, least[MOST_STEPS], body[MOST_STEPS];
  if (piece->corner_count) edge += furthest_along(scene->corners + piece->first_corner, piece->corner_count, n);
  double rounding = ROUNDING * (sweep->size + fabs(edge) + fabs(piece->radius));
  double start = inner(n, scene->known->place) - edge + start_along(scene->vehicle, scene->known, n);
  travel_along(scene->vehicle, sweep, n, start - scene->body.radius - rounding, least);
  for (int k = 0; k < sweep->count; ++k) body[k] = INFINITY;
  for (size_t c = 0; c < scene->body.count; ++c) {
    Point corner = scene->body.corners[c];
    double reach = sqrt(inner(corner, corner));
    for (int k = 0; k < sweep->count; ++k) {
      Point own = turned(n, sweep->cos[k], -sweep->sin[k]);
      double nearest = least_cos(inner(own, corner), cross(own, corner), reach, sweep->cos_spread[k], sweep->sin_spread[k]);
      body[k] = smaller(body[k], nearest);
    }
  }
  for (int k = 0; k < sweep->count; ++k) {
    double bound = least[k] + body[k] - piece->growth * sweep->moving[k];
    bounds[k] = bound > bounds[k] ? bound : bounds[k];
  }
}

typedef struct {
  Point normal;
  double distance;
  int on_body; /* whether the normal is that of a side of the body */
} Gap;

static void try_normal(const Point *body, size_t count, Shape piece, Point n, int on_body, Gap *best) {
  double length = sqrt(inner(n, n));
  if (!(length > 1e-100)) return;
  n = (Point){n.x / length, n.y / length};
  double distance = -furthest_along(body, count, (Point){-n.x, -n.y}) - furthest_along(piece.corners, piece.count, n);
  if (distance > best->distance) *best = (Gap){n, distance, on_body};
}

/* The best normal between two convex polygons is a side's, or joins two corners. Corners run anticlockwise. */
static Gap widest_gap(const Scene *scene, Shape piece, Point centre, int k) {
  size_t count = scene->body.count;
  Point body[MOST_CORNERS];
  for (size_t c = 0; c < count; ++c)
    body[c] = moved(centre, 1, turned(scene->body.corners[c], scene->sweep->cos[k], scene->sweep->sin[k]));
  Gap best = {{1, 0}, -INFINITY, 0};
  for (size_t c = 0; c < count; ++c) {
    Point side = minus(body[(c + 1) % count], body[c]);
    try_normal(body, count, piece, (Point){-side.y, side.x}, 1, &best);
    for (size_t p = 0; p < piece.count; ++p) try_normal(body, count, piece, minus(body[c], piece.corners[p]), 0, &best);
  }
  for (size_t p = 0; p < piece.count; ++p) {
    Point side = minus(piece.corners[(p + 1) % piece.count], piece.corners[p]);
    try_normal(body, count, piece, (Point){side.y, -side.x}, 0, &best);
  }
  return best;
}

/* A good normal for step k: that from where the base is nearest, within its doubt about how far it has gone. */
static Gap gap_at(const Scene *scene, const Piece *piece, int k) {
  if (!piece->corner_count) return (Gap){piece->normal, 0, 0};
  Shape shape = {scene->corners + piece->first_corner, piece->corner_count, piece->radius};
  Point centre = moved(scene->known->place, 1, scene->sweep->centres[k]);
  Gap gap = widest_gap(scene, shape, centre, k);
  for (int i = 0; i < MOVES && gap.distance > 0; ++i) {
    Point doubt = scene->sweep->doubts[k][i];
    double share = -gap.distance * inner(gap.normal, doubt) / inner(doubt, doubt);
    if (!(fabs(share) > 1e-3)) continue;
    centre = moved(centre, greater(-1, lesser(share, 1)), doubt);
    Gap nearer = widest_gap(scene, shape, centre, k);
    if (nearer.distance > 1e-6) gap = nearer;
  }
  return gap;
}

/* The normals above go by the sample. What keeps the base clear may be known from earlier ones, along another normal.
 * This gives the best of the known directions for step k, and the peak of a parabola through it and its neighbours. */
static void known_normals(const Scene *scene, const Piece *piece, int k, Point normals[2]) {
  const Sweep *sweep = scene->sweep;
  Point centre = moved(scene->known->place, 1, sweep->centres[k]);
  double gaps[DIRECTIONS];
  int best = 0;
  for (int d = 0; d < DIRECTIONS; ++d) {
    Point n = scene->vehicle->directions[d];
    gaps[d] = scene->known->least[d] + inner(n, centre) -
              furthest_along(scene->corners + piece->first_corner, piece->corner_count, n) -
              furthest_along(scene->body.corners, scene->body.count, turned(n, -sweep->cos[k], sweep->sin[k]));
    best = gaps[d] > gaps[best] ? d : best;
  }
  double left = gaps[best] - gaps[(best + 1) % DIRECTIONS], right = gaps[best] - gaps[(best + DIRECTIONS - 1) % DIRECTIONS];
  double angle = left + right > 0 ? PI / DIRECTIONS * (right - left) / (left + right) : 0;
  normals[0] = scene->vehicle->directions[best], normals[1] = turned(normals[0], cos(angle), sin(angle));
}

static int worst_step(const double *bounds, int count, int worst) {
  for (int k = 0; k < count; ++k) worst = bounds[k] < bounds[worst] ? k : worst;
  return worst;
}

/* Bounds the clearance from a piece for all time. It begins with the normals in `tried`, and adds that of the worst
 * step until the bound is `enough` or that step has had its own. */
static void bound_clearance(const Scene *scene, const Piece *piece, double enough, Tried *tried) {
  int count = scene->sweep->count, worst = count - 1;
  double bounds[MOST_STEPS];
  unsigned long long served = 0;
  for (int k = 0; k < count; ++k) bounds[k] = -INFINITY;
  for (int n = 0; n < tried->count; ++n) separate(scene, piece, tried->normals[n], bounds);
  for (int added = 0;; ++added) {
    worst = worst_step(bounds, count, worst);
    if (bounds[worst] >= enough || served >> worst & 1 || added == (piece->corner_count ? MOST_NORMALS : 1)) break;
    served |= 1ull << worst;
    Point normal = gap_at(scene, piece, worst).normal;
    separate(scene, piece, normal, bounds);
    if (tried->count < MOST_NORMALS) tried->normals[tried->count++] = normal;
  }
  if (piece->corner_count && bounds[worst] < lesser(enough, TOUCHING)) {
    Point normals[2];
    known_normals(scene, piece, worst, normals);
    for (int n = 0; n < 2; ++n) separate(scene, piece, normals[n], bounds);
    worst = worst_step(bounds, count, worst);
  }
  tried->step = worst, tried->bound = bounds[worst];
}

/* The clearance of the sample itself. */
static double clearance_now(const Scene *scene, const Piece *piece) {
  Point centre = scene->known->place;
  if (piece->corner_count) {
    Shape shape = {scene->corners + piece->first_corner, piece->corner_count, piece->radius};
    double distance = widest_gap(scene, shape, centre, 0).distance;
    return (distance > -INFINITY ? distance : 0) - piece->radius - scene->body.radius;
  }
  Point back = turned(piece->normal, -scene->sweep->cos[0], scene->sweep->sin[0]);
  return inner(piece->normal, centre) - furthest_along(scene->body.corners, scene->body.count, back) - piece->radius -
         scene->body.radius;
}
