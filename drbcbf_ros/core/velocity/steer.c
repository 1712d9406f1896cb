/* Looking for a way past the cells that block a command. It only moves the QP's target, so nothing rests on it.
 *
 * Rays fan out around the bearing that the command makes for. Each is as wide as the body, and runs until a cell is in
 * its way. The best costs least, under the inputs' weights, in speed lost and in change of course.
 */

enum { RAYS = 32 };

#ifndef TUNE
#define TUNE(name, value) (value)
#endif

typedef struct {
  double look_ahead; /* [m]; 0 for no steering */
  double weights[INPUTS];
} Steering;

/* Each runs from the pivot, between `right` and `left`. */
typedef struct {
  float cos[RAYS], sin[RAYS], left[RAYS], right[RAYS], run[RAYS];
} Rays;

/* What the rows of the cells ahead allow. */
typedef struct {
  double speed, roomy_speed; /* the latter leaves room to turn on the spot */
  Point place;               /* of the cell that sets it */
} Pace;

VECTORISED static void shorten_rays(Rays *restrict rays, const Near *restrict near, float x, float y) {
  for (int i = 0; i < near->count; ++i) {
    float east = near->x[i] - x, north = near->y[i] - y;
    for (int r = 0; r < RAYS; ++r) {
      float along = rays->cos[r] * east + rays->sin[r] * north, across = rays->cos[r] * north - rays->sin[r] * east;
      int nearer = (along > 0) & (along < rays->run[r]) & (across < rays->left[r]) & (across > rays->right[r]);
      rays->run[r] = nearer ? along : rays->run[r];
    }
  }
}

/* How far the body reaches along a unit vector of its own frame. */
static inline double body_along(Rounded body, Point n) {
  return inner(body.middle, n) + body.half.x * fabs(n.x) + body.half.y * fabs(n.y) + body.radius;
}

/* Turns `aim`, of which the rows cut a share, and slows it to suit. A differential base turns onto a ray, and so always
 * shows it the same side. A holonomic one moves along it as it stands. */
static void steer(const Steering *steering, const Grid *grids, size_t grid_count, Rounded body, double leeway,
                    const Known *known, const Pace *pace, double cut, Near *near, double *aim) {
  Point velocity = {aim[0], MOVES == 2 ? aim[1] : 0}, facing = {cos(known->facing), sin(known->facing)}, pivot = {0, 0};
  double speed = sqrt(inner(velocity, velocity)), look = steering->look_ahead, fronts[RAYS], reach = 0;
  double preview = TUNE(PV, 0.35);
  double wanted = MOVES == 2 ? 0 : greater(-1.2, lesser(aim[TURN] * preview, 1.2));
  double fan = MOVES == 2 ? 1.3 : TUNE(FAN, 0.9), spacing = (fabs(wanted) + 2 * fan) / RAYS;
  int straight = (fan + greater(wanted, 0)) / spacing, best = straight;
  for (int i = 0; i < MOVES; ++i)
    pivot = moved(pivot, TUNE(PIV, 0.15) * (known->speeds[i].low + known->speeds[i].high) / 2,
                  i ? (Point){-facing.y, facing.x} : facing);

  Rays rays;
  Point course = moved((Point){0, 0}, 1 / speed, velocity), next = {cos(spacing), sin(spacing)};
  Point way = turned(course, cos(wanted - straight * spacing), sin(wanted - straight * spacing));
  for (int r = 0; r < RAYS; ++r, way = turned(way, next.x, next.y)) {
    Point own = MOVES == 2 ? way : course, world = turned(way, facing.x, facing.y);
    rays.cos[r] = world.x, rays.sin[r] = world.y, fronts[r] = body_along(body, own), rays.run[r] = fronts[r] + look;
    rays.left[r] = body_along(body, (Point){-own.y, own.x}) + leeway + TUNE(WID, 0.03);
    rays.right[r] = -body_along(body, (Point){own.y, -own.x}) - leeway - TUNE(WID, 0.03);
    reach = larger(reach, rays.run[r]);
  }
  near->count = 0;
  for (const Grid *grid = grids; grid < grids + grid_count; ++grid) {
    Point ahead = moved(pivot, 0.45 * reach, (Point){rays.cos[RAYS / 2], rays.sin[RAYS / 2]});
    Point middle = turned(ahead, grid->along.x, -grid->along.y);
    Range along = {middle.x - 0.85 * reach, middle.x + 0.85 * reach};
    if (grid->bits) gather(grid, known->place, along, (Range){middle.y - 0.85 * reach, middle.y + 0.85 * reach}, near);
  }
  shorten_rays(&rays, near, pivot.x, pivot.y);

  double least = INFINITY, to_beat = greater(rays.run[straight] - fronts[straight], 0) + TUNE(GAIN, 0.1);
  double leisure = greater(preview, TUNE(LS, 0.6) * look / speed);
  double bend = MOVES == 2 ? speed * speed * steering->weights[1] * TUNE(HW, 0.25) : steering->weights[TURN] / (leisure * leisure);
  double loss = steering->weights[0] * speed * speed / (look * look);
  for (int r = 0; r < RAYS; ++r) {
    double angle = (r - straight) * spacing, progress = larger(rays.run[r] - fronts[r], 0) * (1 - TUNE(CS, 0.45) * angle * angle);
    double cost = loss * (look - progress) * (look - progress) + bend * (angle * angle + TUNE(HY, 0.5) * (angle + wanted) * (angle + wanted));
    if ((r == straight || progress >= to_beat) && cost < least) least = cost, best = r;
  }
  double angle = (best - straight) * spacing, bearing = wanted + angle;
  if (MOVES == 2) {
    velocity = turned(velocity, cos(angle) * cos(angle), cos(angle) * sin(angle));
    aim[0] = velocity.x, aim[1] = velocity.y;
    return;
  }
  double share = best == straight ? 0 : lesser(cut / TUNE(RAMP, 0.3), 1);
  aim[TURN] += share * (bearing / preview - aim[TURN]), speed *= 1 - share * lesser(TUNE(SLOW, 1.0) * fabs(bearing), 1);
  double turns = rays.run[best] - fronts[best] > TUNE(WAY, 0.25) ? lesser(fabs(bearing) / TUNE(DEAD, 0.1), 1) : 0;
  speed = lesser(speed, pace->speed) * (1 - turns) + lesser(speed, pace->roomy_speed) * turns;
  aim[0] = course.x * speed;
}

/* A command stays in the tube for a while, so a bold one forces timid ones, and when it expires the cycle repeats. To
 * damp that, the correction to the primary command `before` is taken back gradually, unless the primary one jumps. */
static void ease_off(const Plan *plan, double age, const double *before, const double *primary, const double *limits,
                     double *aim) {
  const Phase *last = plan->phases + plan->count - 1;
  int holds_one = 0;
  for (int i = 0; i < INPUTS; ++i) holds_one |= last->low[i] < last->high[i];
  if (!holds_one && plan->count == 1) return;
  last -= !holds_one; /* that phase is the backup's alone */
  for (int i = 0; i < INPUTS; ++i)
    if (last->low[i] * last->high[i] < 0 || fabs(before[i]) > limits[i] || fabs(primary[i] - before[i]) > 0.15 * limits[i])
      return;
  for (int i = 0; i < INPUTS; ++i) {
    double sent = last->low[i] + last->high[i], most = TUNE(EASE, 3) * limits[i] * (age - last->until);
    if (sent > before[i] + most) aim[i] = larger(aim[i], sent - most);
    if (sent < before[i] - most) aim[i] = smaller(aim[i], sent + most);
  }
}
