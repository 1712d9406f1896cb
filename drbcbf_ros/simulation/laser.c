/* Exact ranges and clearances among posts (x, y, radius) and walls (x1, y1, x2, y2). Shares nothing with the filter. */

#include <math.h>

#define EXPORT __attribute__((visibility("default")))
#define TURN 6.28318530717958647692

typedef struct { const double *posts, *walls; long post_count, wall_count; } Things;

/* `directions` holds the cosine and sine of each beam's angle in the scanner's frame; the angles rise evenly. */
EXPORT void cast(const Things *things, double x, double y, double yaw, double first, double step,
               const double *directions, int count, double *ranges) {
  double c = cos(yaw), s = sin(yaw);
  for (int i = 0; i < count; i++) ranges[i] = INFINITY;
  for (const double *post = things->posts; post < things->posts + 3 * things->post_count; post += 3) {
    double px = c * (post[0] - x) + s * (post[1] - y), py = c * (post[1] - y) - s * (post[0] - x);
    double outside = px * px + py * py - post[2] * post[2];
    double half = outside > 0 ? post[2] / sqrt(outside) : TURN, bearing = atan2(py, px) - first;
    for (int lap = -1; lap <= 1; lap++) {
      double from = fmax((bearing + lap * TURN - half) / step, 0);
      double to = fmin((bearing + lap * TURN + half) / step, count - 1);
      for (int i = (int)fmin(from, count); i <= to; i++) {
        double along = px * directions[2 * i] + py * directions[2 * i + 1], square = along * along - outside;
        if (outside <= 0) ranges[i] = 0;
        else if (along > 0 && square >= 0) ranges[i] = fmin(ranges[i], along - sqrt(square));
      }
    }
  }
  for (const double *wall = things->walls; wall < things->walls + 4 * things->wall_count; wall += 4) {
    double ax = c * (wall[0] - x) + s * (wall[1] - y), ay = c * (wall[1] - y) - s * (wall[0] - x);
    double bx = c * (wall[2] - x) + s * (wall[3] - y), by = c * (wall[3] - y) - s * (wall[2] - x);
    for (int i = 0; i < count; i++) {
      double dx = directions[2 * i], dy = directions[2 * i + 1], a = dx * ay - dy * ax, b = dx * by - dy * bx;
      if (a * b > 0 || a == b) continue;
      double range = (ax * by - ay * bx) / (b - a);
      if (range >= 0 && range < ranges[i]) ranges[i] = range;
    }
  }
}

static double from_segment(double x, double y, const double *a, const double *b) {
  double dx = b[0] - a[0], dy = b[1] - a[1], square = dx * dx + dy * dy;
  double t = square ? fmin(fmax(((x - a[0]) * dx + (y - a[1]) * dy) / square, 0), 1) : 0;
  return hypot(x - a[0] - t * dx, y - a[1] - t * dy);
}

static double side(const double *a, const double *b, double x, double y) {
  return (b[0] - a[0]) * (y - a[1]) - (b[1] - a[1]) * (x - a[0]);
}

/* Negative inside the polygon. */
static double from_polygon(double x, double y, const double *corners, int count) {
  double least = INFINITY;
  int inside = 0;
  for (int i = 0; i < count; i++) {
    const double *a = corners + 2 * i, *b = corners + 2 * ((i + 1) % count);
    least = fmin(least, from_segment(x, y, a, b));
    if ((a[1] > y) != (b[1] > y)) inside ^= (side(a, b, x, y) > 0) == (b[1] > a[1]);
  }
  return inside ? -least : least;
}

/* The least distance from a polygon at a pose to anything; negative on overlap. */
EXPORT double clearance(const Things *things, double x, double y, double yaw, const double *corners, int count) {
  double c = cos(yaw), s = sin(yaw), least = INFINITY, reach = 0;
  for (int i = 0; i < count; i++) reach = fmax(reach, hypot(corners[2 * i], corners[2 * i + 1]));
  for (const double *post = things->posts; post < things->posts + 3 * things->post_count; post += 3) {
    double dx = post[0] - x, dy = post[1] - y, far = least + reach + post[2];
    if (dx * dx + dy * dy < far * far)
      least = fmin(least, from_polygon(c * dx + s * dy, c * dy - s * dx, corners, count) - post[2]);
  }
  for (const double *wall = things->walls; wall < things->walls + 4 * things->wall_count; wall += 4) {
    double a[2] = {c * (wall[0] - x) + s * (wall[1] - y), c * (wall[1] - y) - s * (wall[0] - x)};
    double b[2] = {c * (wall[2] - x) + s * (wall[3] - y), c * (wall[3] - y) - s * (wall[2] - x)};
    if (from_segment(0, 0, a, b) - reach > least) continue;
    least = fmin(least, fmin(from_polygon(a[0], a[1], corners, count), from_polygon(b[0], b[1], corners, count)));
    for (int i = 0; i < count; i++) {
      const double *p = corners + 2 * i, *q = corners + 2 * ((i + 1) % count);
      double off = from_segment(p[0], p[1], a, b);
      int crossed = side(a, b, p[0], p[1]) * side(a, b, q[0], q[1]) < 0
                        && side(p, q, a[0], a[1]) * side(p, q, b[0], b[1]) < 0;
      least = fmin(least, crossed ? -fmin(off, from_segment(q[0], q[1], a, b)) : off);
    }
  }
  return least;
}
