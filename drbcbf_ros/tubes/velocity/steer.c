/* Looking for a way past the cells that block a command. It only moves the QP's target, so nothing rests on it.
 *
 * Rays fan out around the bearing that the command makes for. Each is as wide as the body, and runs until a cell is in
 * its way. The best costs least, under the inputs' weights, in speed lost and in change of course.
 */

enum { RAYS = 32 };

static const double PREVIEW = 0.35;                /* [s] in which a turn rate is taken to reach its bearing */
static const double WIDEST = 1.2;                  /* [rad] of that bearing */
static const double FAN = MOVES == 1 ? 0.9 : 1.3;  /* [rad] that the rays go beyond it, and beyond straight on */
static const double DRIFT = 0.15;                  /* [s] that the base goes on before it can be on a ray */
static const double BERTH = 0.03;                  /* [m] on each side of a ray, beyond the leeway */
static const double GAIN = 0.1;                    /* [m] that a ray must get further than the command's own */
static const double WAY = 0.25;                    /* [m] that it must run to be worth keeping room for */
static const double EASE = 3;                      /* [1/s]: a correction fades by this times the input's limit */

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

/* The best ray's angle from the command's own and from straight on, and how far the body can go along it. */
typedef struct {
  double angle, bearing, run;
} Way;

/* A differential base turns onto a ray, and so always shows it the same side. A holonomic one moves as it stands. */
static Way find_way(const Steering *steering, const Grid *grids, size_t grid_count, Rounded body, double leeway,
                    const Known *known, const double *primary, Near *near) {
  Point course = {primary[0], MOVES == 2 ? primary[1] : 0}, facing = {cos(known->facing), sin(known->facing)};
  double speed = sqrt(inner(course, course)), look = steering->look_ahead, fronts[RAYS], reach = 0;
  double wanted = MOVES == 2 ? 0 : greater(-WIDEST, lesser(primary[TURN] * PREVIEW, WIDEST));
  double spacing = (fabs(wanted) + 2 * FAN) / RAYS;
  int own = (FAN + greater(wanted, 0)) / spacing, best = own;
  Point pivot = {0, 0}, next = {cos(spacing), sin(spacing)};
  for (int i = 0; i < MOVES; ++i)
    pivot = moved(pivot, DRIFT * (known->speeds[i].low + known->speeds[i].high) / 2,
                  i ? (Point){-facing.y, facing.x} : facing);

  Rays rays;
  course = moved((Point){0, 0}, 1 / speed, course);
  Point way = turned(course, cos(wanted - own * spacing), sin(wanted - own * spacing));
  for (int r = 0; r < RAYS; ++r, way = turned(way, next.x, next.y)) {
    Point side = MOVES == 2 ? way : course, world = turned(way, facing.x, facing.y);
    rays.cos[r] = world.x, rays.sin[r] = world.y, fronts[r] = body_along(body, side), rays.run[r] = fronts[r] + look;
    rays.left[r] = body_along(body, (Point){-side.y, side.x}) + leeway + BERTH;
    rays.right[r] = -body_along(body, (Point){side.y, -side.x}) - leeway - BERTH;
    reach = larger(reach, rays.run[r]);
  }
  near->count = 0;
  Point middle = moved(pivot, 0.45 * reach, (Point){rays.cos[RAYS / 2], rays.sin[RAYS / 2]});
  for (const Grid *grid = grids; grid < grids + grid_count; ++grid) {
    Point at = turned(middle, grid->along.x, -grid->along.y);
    double half = 0.85 * reach; /* of a square that holds most of the fan */
    if (grid->bits)
      gather(grid, known->place, (Range){at.x - half, at.x + half}, (Range){at.y - half, at.y + half}, near);
  }
  shorten_rays(&rays, near, pivot.x, pivot.y);

  /* A slow base has longer for its turn. The bearing costs too, so that it keeps to the side that it has taken. */
  double leisure = greater(PREVIEW, 0.6 * look / speed), loss = steering->weights[0] * speed * speed / (look * look);
  double bend = MOVES == 2 ? steering->weights[1] * speed * speed / 4 : steering->weights[TURN] / (leisure * leisure);
  double least = INFINITY, to_beat = larger(rays.run[own] - fronts[own], 0) + GAIN;
  for (int r = 0; r < RAYS; ++r) {
    double angle = (r - own) * spacing, bearing = wanted + angle;
    double progress = larger(rays.run[r] - fronts[r], 0) * (1 - 0.45 * angle * angle); /* about its cosine */
    double cost = loss * (look - progress) * (look - progress) + bend * (angle * angle + bearing * bearing / 2);
    if ((r == own || progress >= to_beat) && cost < least) least = cost, best = r;
  }
  return (Way){(best - own) * spacing, wanted + (best - own) * spacing, rays.run[best] - fronts[best]};
}

/* Turns `aim` onto a way, the more so the greater the share of it that the rows cut, and slows it to suit.
 *
 * Left to itself the QP would gain speed by turning a flat front square to what is ahead, until there is no room to
 * turn away. So a differential base's speed is settled here. */
static void take_way(Way way, const Pace *pace, double cut, double *aim) {
  if (MOVES == 2) {
    Point velocity = turned((Point){aim[0], aim[1]}, cos(way.angle), sin(way.angle));
    aim[0] = velocity.x * cos(way.angle), aim[1] = velocity.y * cos(way.angle);
    return;
  }
  double share = way.angle ? lesser(cut / 0.3, 1) : 0, turns = way.run > WAY ? lesser(fabs(way.bearing) / 0.1, 1) : 0;
  double speed = fabs(aim[0]) * (1 - share * lesser(fabs(way.bearing), 1)), plain = lesser(speed, pace->speed);
  aim[0] = copysign(plain + turns * (lesser(speed, pace->roomy_speed) - plain), aim[0]);
  aim[TURN] += share * (way.bearing / PREVIEW - aim[TURN]);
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
    if (last->low[i] * last->high[i] < 0 || fabs(before[i]) > limits[i] ||
        fabs(primary[i] - before[i]) > 0.15 * limits[i])
      return;
  for (int i = 0; i < INPUTS; ++i) {
    double sent = last->low[i] + last->high[i], most = EASE * limits[i] * (age - last->until);
    if (sent > before[i] + most) aim[i] = larger(aim[i], sent - most);
    if (sent < before[i] - most) aim[i] = smaller(aim[i], sent + most);
  }
}
