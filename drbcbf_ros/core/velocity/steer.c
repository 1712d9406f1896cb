/* Looking for a way past the cells that block a command. It only moves the QP's target, so nothing rests on it.
 *
 * Rays fan out around the bearing that the command makes for. Each is as wide as the body, and runs until a cell is in
 * its way. The best costs least, under the inputs' weights, in speed lost and in change of course.
 */

enum { RAYS = 24 };
static const double RAY_ANGLE = 0.075;

typedef struct {
  double look_ahead; /* [m]; 0 for no steering */
  double weights[INPUTS];
} Steering;

typedef struct {
  float cos[RAYS], sin[RAYS], left[RAYS], right[RAYS], run[RAYS];
} Rays;

VECTORISED static void shorten_rays(Rays *restrict rays, const Near *restrict near, float x, float y, float a0) {
  for (int i = 0; i < near->count; ++i) {
    float east = near->x[i] - x, north = near->y[i] - y;
    for (int r = 0; r < RAYS; ++r) {
      float along = rays->cos[r] * east + rays->sin[r] * north, across = rays->cos[r] * north - rays->sin[r] * east;
      int nearer = (along > a0) & (along < rays->run[r]) & (across < rays->left[r]) & (across > rays->right[r]);
      rays->run[r] = nearer ? along : rays->run[r];
    }
  }
}

#ifndef TUNE
#define TUNE(name, value) (value)
#endif

static int steer(const Steering *steering, const Grid *grids, size_t grid_count, Rounded body, double leeway,
                  const Known *known, Near *near, double *aim) {
  Point velocity = {aim[0], MOVES == 2 ? aim[1] : 0};
  double speed = sqrt(inner(velocity, velocity)), look = steering->look_ahead;
  if (!(speed > 0)) return 0;
  double preview = lesser(greater(TUNE(PL, 0.5) * look / speed, TUNE(PMIN, 0.35)), TUNE(PMAX, 0.8));
  double wanted = greater(-1.2, lesser(aim[TURN] * preview, 1.2));
  double course = atan2(velocity.y, velocity.x), c = cos(known->facing + course + wanted), s = sin(known->facing + course + wanted);
  double front = body.half.x + body.radius + (velocity.x < 0 ? -body.middle.x : body.middle.x);
  double moving = (known->speeds[0].low + known->speeds[0].high) / 2 * TUNE(PIV, 0.15);
  Point from = {moving * cos(known->facing), moving * sin(known->facing)};

  Rays rays;
  Point way = turned((Point){c, s}, cos(RAYS / 2 * RAY_ANGLE), -sin(RAYS / 2 * RAY_ANGLE));
  double reach = look + front;
  for (int r = 0; r < RAYS; ++r, way = turned(way, cos(RAY_ANGLE), sin(RAY_ANGLE))) {
    double half = body.half.y + body.radius + leeway + TUNE(WID, 0.03);
    rays.cos[r] = way.x, rays.sin[r] = way.y, rays.left[r] = half, rays.right[r] = -half, rays.run[r] = reach;
  }
  near->count = 0;
  for (const Grid *grid = grids; grid < grids + grid_count; ++grid) {
    Point middle = turned(moved(from, reach / 2, (Point){c, s}), grid->along.x, -grid->along.y);
    double half = 0.85 * reach;
    if (grid->bits)
      gather(grid, known->place, (Range){middle.x - half, middle.x + half}, (Range){middle.y - half, middle.y + half}, near);
  }
  shorten_rays(&rays, near, from.x, from.y, TUNE(A0, 0));

  int best = RAYS / 2;
  double least = INFINITY, straight = greater(rays.run[best] - front, 0);
  for (int r = 0; r < RAYS; ++r) {
    double angle = (r - RAYS / 2) * RAY_ANGLE, progress = greater(rays.run[r] - front, 0) * (1 - angle * angle / 2);
    if (angle != 0 && progress < straight + TUNE(GAIN, 0.1)) continue;
    double lost = speed * (1 - progress / look), turn = angle / preview;
    double cost = steering->weights[0] * lost * lost + TUNE(TW, 1) * steering->weights[TURN] * turn * turn;
    if (cost < least) least = cost, best = r;
  }
  double bearing = wanted + (best - RAYS / 2) * RAY_ANGLE;
  if (best != RAYS / 2) {
    aim[TURN] = bearing / preview * TUNE(KW, 1) - TUNE(KD, 0) * (known->speeds[TURN].low + known->speeds[TURN].high) / 2;
  }
  if (best != RAYS / 2 || TUNE(ALWAYS, 0)) aim[0] *= greater(0, 1 - TUNE(SLOW, 1.0) * fabs(bearing));
  return rays.run[best] - front > TUNE(WAY, 0.25) && fabs(bearing) > TUNE(DEAD, 0.03);
}
