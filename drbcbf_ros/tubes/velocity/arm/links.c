/* How near an arm's spheres can come to a wall, an obstacle or each other, while each joint stays in a range.
 * docs/arm.md derives the bound.
 */

typedef struct {
  double x, y, z;
} Vec;

static inline Vec add(Vec a, Vec b) { return (Vec){a.x + b.x, a.y + b.y, a.z + b.z}; }
static inline Vec sub(Vec a, Vec b) { return (Vec){a.x - b.x, a.y - b.y, a.z - b.z}; }
static inline Vec times(Vec a, double k) { return (Vec){a.x * k, a.y * k, a.z * k}; }
static inline double inner(Vec a, Vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline double length(Vec a) { return sqrt(inner(a, a)); }
static inline Vec cross(Vec a, Vec b) { return (Vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x}; }

typedef struct {
  Vec x, y, z, origin;
} Frame;

static inline Vec turned(const Frame *f, Vec v) { return add(add(times(f->x, v.x), times(f->y, v.y)), times(f->z, v.z)); }
static inline Vec placed(const Frame *f, Vec v) { return add(turned(f, v), f->origin); }

/* It slides on, or turns about, the z of its own frame. Body 0 is the base, and a parent comes before its child. */
typedef struct {
  Frame origin;
  double ratio;
  int parent, joint, slides;
} Body;

/* A sphere of the arm, an obstacle, or one that holds the two balls at `children`, which is 0 for the others. */
typedef struct {
  Vec centre;
  double radius;
  int body, children;
} Ball;

/* The arm with each joint in the middle of its range, and how far each body's joint may be from there. */
typedef struct {
  int ready;
  Frame frames[MOST_BODIES];
  double widths[MOST_BODIES];
} Pose;

static void take_pose(const Body *bodies, size_t count, const Range *ranges, Pose *pose) {
  pose->frames[0] = bodies[0].origin, pose->ready = 1;
  for (size_t b = 1; b < count; ++b) {
    const Body *body = bodies + b;
    const Frame *above = pose->frames + body->parent, *own = &body->origin;
    Range range = ranges[body->joint];
    double middle = body->ratio * (range.low + range.high) / 2;
    Frame f = {turned(above, own->x), turned(above, own->y), turned(above, own->z), placed(above, own->origin)};
    if (body->slides) {
      f.origin = add(f.origin, times(f.z, middle));
    } else {
      double c = cos(middle), s = sin(middle);
      Vec x = add(times(f.x, c), times(f.y, s));
      f.y = sub(times(f.y, c), times(f.x, s)), f.x = x;
    }
    pose->frames[b] = f, pose->widths[b] = fabs(body->ratio) * (range.high - range.low) / 2;
  }
}

/* The most by which a point of body b can stray from its place in the pose. `speed` is the most that the points within
 * `radius` of it move at under `command`. */
static double stray(const Body *bodies, const Pose *pose, int b, Vec point, double radius, const double *command,
                    double *speed) {
  double most = *speed = 0;
  for (; b; b = bodies[b].parent) {
    const Frame *f = pose->frames + b;
    double lever = bodies[b].slides ? 1 : length(cross(f->z, sub(point, f->origin)));
    most += lever * pose->widths[b], *speed += (lever + radius) * fabs(bodies[b].ratio * command[bodies[b].joint]);
  }
  return most;
}

/* The most by which n . p can fall below its value in the pose, for a point p of body b and a unit normal n that is
 * fixed in the body `carrier`. The derivatives by each joint are added to `slopes`. */
static inline double fall(const Body *bodies, const Pose *pose, int b, int carrier, Vec p, Vec n, double *slopes) {
  double loss = 0, strayed = 0;
  for (; b != carrier; b = bodies[b].parent) {
    const Frame *f = pose->frames + b;
    double width = pose->widths[b], slope;
    if (bodies[b].slides) {
      slope = inner(n, f->z), strayed += width;
    } else {
      Vec velocity = cross(f->z, sub(p, f->origin)), across = cross(n, f->z);
      double bend = inner(across, velocity);
      slope = inner(n, velocity);
      loss += width * (width * (fabs(slope) * width * (1.0 / 6) + (fabs(bend) - bend) / 4) + length(across) * strayed);
      strayed += length(velocity) * width;
    }
    loss += fabs(slope) * width, slopes[bodies[b].joint] += bodies[b].ratio * slope;
  }
  return loss;
}

/* The last body that carries both. The joints before it move neither nearer to the other. */
static inline int carrier_of(const Body *bodies, int a, int b) {
  while (b && a != b)
    if (a > b) a = bodies[a].parent;
    else b = bodies[b].parent;
  return b;
}

/* Two balls, or a ball and a face of the workspace, during one step: a lower bound on their clearance. */
typedef struct {
  int ball, other, step; /* `other` is -1 - face for a face: the low x, y and z, then the high ones */
  double bound, slopes[INPUTS];
} Contact;

static inline double along(Vec v, int axis) { return axis == 0 ? v.x : axis == 1 ? v.y : v.z; }

static inline double inside_by(const double *workspace, int face, Vec point) {
  return face < 3 ? along(point, face) - workspace[face] : workspace[face] - along(point, face - 3);
}

/* Distance is never less than separation along a normal, so the one that is best in the pose serves for the range. */
static void bound_contact(const Body *bodies, const Ball *balls, const double *workspace, const Pose *pose, int still,
                          Contact *c) {
  const Ball *ball = balls + c->ball, *other = c->other < 0 ? NULL : balls + c->other;
  Vec p = placed(pose->frames + ball->body, ball->centre), q = p, n;
  if (other) {
    q = other->body ? placed(pose->frames + other->body, other->centre) : other->centre, n = sub(p, q);
    double distance = length(n);
    n = distance > 1e-100 ? times(n, 1 / distance) : (Vec){0, 0, 1};
    c->bound = distance - ball->radius - other->radius;
  } else {
    int face = -1 - c->other;
    n = times((Vec){face % 3 == 0, face % 3 == 1, face % 3 == 2}, face < 3 ? 1 : -1);
    c->bound = inside_by(workspace, face, p) - ball->radius;
  }
  if (still) return;
  int carrier = other ? carrier_of(bodies, ball->body, other->body) : 0;
  memset(c->slopes, 0, sizeof c->slopes);
  c->bound -= fall(bodies, pose, ball->body, carrier, p, n, c->slopes);
  if (other && other->body != carrier) c->bound -= fall(bodies, pose, other->body, carrier, q, times(n, -1), c->slopes);
}
