/* What the sensors have shown, as bitmaps in a window around the robot. docs/sight.md has the argument.
 * Follows bitmap.c. memory.py mirrors the structures. */

#include <float.h>

#define PI 3.14159265358979323846
#define BEARINGS 2048 /* bins around a point cloud's sensor */
#define WIDEST_RUN 0.2 /* [rad] of wedges that are drawn as one */
#define NEIGHBOURS 16 /* beams on each side that are believed along with a return in space known to be free */

/* One source's knowledge. Its hits count wherever it has not itself seen free space. */
typedef struct { Bitmap free, hits; } Layer;

typedef struct {
  Bitmap open;                /* the layers put together: where the robot may be */
  Bitmap scratch;             /* hits that the polygon being drawn cannot clear; clear between observations */
  Bitmap fresh;               /* those of the cloud being taken in */
  Pen pen;
  double cell, x, y;          /* the side of a cell, and the window's corner [m] */
  double assumed[3];          /* x, y and radius of a disc outside which a source's hits can overrule nothing */
  Layer *layers;
  int64_t layer_count;
  int64_t bottom, top;        /* the rows in which a layer has changed */
} Window;

/* An array for each quantity, with an entry for each beam. */
typedef struct {
  const double *own_cos, *own_sin; /* of its angle in the sensor's frame */
  double *clear;                   /* how far it is free; negative if it tells nothing */
  double *hit;                     /* where it ends on something; negative if it does not */
  double *depth;                   /* how far the wedge from it to the next is free; negative unless both tell */
  int32_t *cell;                   /* the index of the cell in which it ends */
} Beams;

typedef struct {
  double x, y, yaw;                       /* of the sensor */
  double errors[2], state_errors[2];      /* of its position and its yaw: on top of the state's, and the state's */
  double cos, sin, shift, turn;           /* of the yaw, and the sums of those errors */
  double step, least, most;               /* the angle between beams, and the valid ranges */
  double drift, overrun;                  /* how far an obstacle may have come since, and may before the next view */
  double noise, range, thinnest;          /* thinnest is 0 where each beam fills its share of the angle */
  double blank_is_free, field, low, high; /* a cloud's field of view and height band */
  double slopes[2];                       /* the steepest down and up in the last cloud that had points */
  Window *window;
  Layer *layer;
  const double *mask, *data;
  Beams beams;
  int64_t mask_corners, count;
} View;

INLINE Cells changed(Window *window, Cells cells) {
  if (cells.bottom < window->bottom) window->bottom = cells.bottom;
  if (cells.top > window->top) window->top = cells.top;
  return cells;
}

/* A cell is open if some layer has it free, and no layer has a hit there that it has not seen to be free. */
VECTORISED static void combine_rows(Word (*restrict open)[WORDS], const Layer *restrict layers, int count, int bottom,
                                    int top) {
  if (count == 1 && bottom <= top) memcpy(open[bottom], layers->free[bottom], (top + 1 - bottom) * sizeof *open);
  for (int row = bottom; count > 1 && row <= top; row++) {
    Word free[WORDS] = {0}, hit[WORDS] = {0};
    for (const Layer *layer = layers; layer < layers + count; layer++)
      for (int word = 0; word < WORDS; word++) {
        free[word] |= layer->free[row][word];
        hit[word] |= layer->hits[row][word] & ~layer->free[row][word];
      }
    for (int word = 0; word < WORDS; word++) open[row][word] = free[word] & ~hit[word];
  }
}

/* The first layer is empty outside the assumed disc. */
EXPORT void combine(Window *window) {
  double middle = (window->assumed[1] - window->y) / window->cell, radius = window->assumed[2] / window->cell;
  int count = window->layer_count, bottom = window->bottom, top = window->top;
  int from = greater(first_cell(middle - radius), bottom), to = lesser(last_cell(middle + radius), top);
  if (from > bottom || to < top) combine_rows(window->open, window->layers + 1, count - 1, bottom, top);
  combine_rows(window->open, window->layers, count, from, to);
  window->bottom = SIDE, window->top = -1;
}

static void derive(View *view) {
  view->cos = cos(view->yaw), view->sin = sin(view->yaw);
  view->shift = view->errors[0] + view->state_errors[0], view->turn = view->errors[1] + view->state_errors[1];
}

typedef struct { double x, y; } Way;

INLINE Way way_of(const View *view, int i) {
  double c = view->beams.own_cos[i], s = view->beams.own_sin[i];
  return (Way){view->cos * c - view->sin * s, view->sin * c + view->cos * s};
}

/* How far a point at this range can be from where it was measured [m]. */
INLINE double misplacement(const View *view, double range) { return view->shift + view->turn * range; }

/* How far the wedge between two beams is free, when both are free to `clear`. A disc of the thinnest width cannot
 * hide in it as far as it is narrower than the disc, and bulges in by at most half of its width. */
typedef struct { double radius, half_angle, most; } Wedge;

INLINE Wedge wedge_of(const View *view, double angle) {
  double radius = view->thinnest / 2;
  if (radius == 0) return (Wedge){0, 0, view->range};
  return (Wedge){radius, angle / 2, angle < 1 ? lesser(view->range, view->thinnest / angle - radius) : 0};
}

INLINE double depth_in(Wedge wedge, double clear) {
  return greater(lesser(clear - (clear + wedge.radius) * wedge.half_angle, wedge.most), 0);
}

VECTORISED static void find_depths(Wedge wedge, const double *restrict clear, double *restrict depth, int count) {
  for (int i = 0; i + 1 < count; i++) {
    double both = lesser(clear[i], clear[i + 1]), free = depth_in(wedge, both);
    depth[i] = both < 0 ? -1 : free;
  }
}

typedef struct { Pen *pen; const View *view; double x, y, scale, depth; } Fan;

static void fan_to(Fan *fan, int beam, double depth) {
  Way way = way_of(fan->view, beam);
  double margin = misplacement(fan->view, greater(depth, fan->depth)) + fan->view->drift, cells = depth * fan->scale;
  line_to(fan->pen, fan->x + cells * way.x, fan->y + cells * way.y, margin * fan->scale);
  fan->depth = depth;
}

/* Draw the polygon that the beams show to be free. `slack` is how much wider than it seems a wedge may be.
 *
 * A run of wedges is drawn as one chord, at the least of their depths. It ends where it would give up more than half
 * a cell, or further off a few, since what is far is seen again on the way there. */
static void draw_fan(Window *window, const View *view, int count, double slack) {
  double scale = 1 / window->cell, step = fabs(view->step), *clear = view->beams.clear, *depths = view->beams.depth;
  Fan fan = {&window->pen, view, (view->x - window->x) * scale, (view->y - window->y) * scale, scale, 0};
  if (count * step > 2 * PI + step / 2) count = (int)(2 * PI / step + 0.5);
  int first = 0, last = count - 1;
  while (first < count && clear[first] < 0) first++;
  while (last > first && clear[last] < 0) last--;
  start_at(fan.pen, fan.x, fan.y);
  if (first >= last) return;
  find_depths(wedge_of(view, step + slack), clear, depths, count);

  double rest = greater(2 * PI - (last - first) * step, 0) + slack;
  double closing = view->thinnest ? depth_in(wedge_of(view, rest), lesser(clear[first], clear[last])) : 0;
  Way way = way_of(view, first);
  start_at(fan.pen, fan.x + closing * scale * way.x, fan.y + closing * scale * way.y);
  fan.depth = closing;
  int longest = (int)greater(1, lesser(WIDEST_RUN / step, count));
  for (int from = first, to; from < last; from = to) {
    double least = depths[from], most = least;
    to = from + 1;
    if (least < 0) { /* some beams tell nothing */
      while (clear[to] < 0) to++;
      least = depth_in(wedge_of(view, (to - from) * step + slack), lesser(clear[from], clear[to]));
    } else {
      double cells = least * scale, loss = window->cell * (0.5 + cells * cells * 6e-4);
      int end = from + longest < last ? from + longest : last;
      int narrow = from + (int)lesser(1 / (cells * step + 1e-9), count);
      for (; to < end && depths[to] >= 0; to++) {
        double lower = lesser(least, depths[to]), upper = greater(most, depths[to]);
        if (upper - lower > loss && to >= narrow) break;
        least = lower, most = upper;
      }
    }
    if (least != fan.depth) fan_to(&fan, from, least);
    fan_to(&fan, to, least);
  }
  fan_to(&fan, last, closing), fan_to(&fan, first, closing);
}

/* Add the drawn polygon to the layer's free space, and forget the hits in it, but for those that are `kept`. */
VECTORISED static void fill(Pen *restrict pen, Layer *restrict layer, const Word (*restrict kept)[WORDS], int per_row) {
  Word odd[WORDS] = {0};
  for (int row = pen->bottom, top = pen->top; row <= top; row++) {
    const Word *restrict keep = kept[row * per_row];
    for (int word = 0; word < WORDS; word++) {
      Word inside = (odd[word] ^= pen->crossings[row][word]) & ~pen->border[row][word];
      pen->crossings[row][word] = pen->border[row][word] = 0;
      layer->free[row][word] |= inside, layer->hits[row][word] &= ~inside | keep[word];
    }
  }
}

static void take_free(Window *window, Layer *layer, int keeps) {
  changed(window, (Cells){0, 0, window->pen.bottom, window->pen.top});
  fill(&window->pen, layer, window->scratch, keeps);
}

/* The cells in which a return may truly lie, with `extra` [m] on every side. */
INLINE Cells cells_of(const Window *window, const View *view, Way way, double range, double extra) {
  double scale = 1 / window->cell, margin = misplacement(view, range + view->noise) + extra;
  return cells_around((view->x + range * way.x - window->x) * scale, (view->y + range * way.y - window->y) * scale,
                      (view->noise * fabs(way.x) + margin) * scale + ROUNDING,
                      (view->noise * fabs(way.y) + margin) * scale + ROUNDING);
}

INLINE int masked(const View *view, double x, double y) {
  return view->mask_corners && encloses(view->mask, (int)view->mask_corners, x, y);
}

/* Sort the readings as REP 117 does, and find the cells of the returns. Returns whether one is too near to measure. */
VECTORISED static int read_beams(const View *restrict view, const double *restrict ranges, double *restrict clear,
                                 double *restrict hit, int32_t *restrict cell, int count) {
  const double *restrict own_cos = view->beams.own_cos, *restrict own_sin = view->beams.own_sin;
  double scale = 1 / view->window->cell;
  double x = (view->x - view->window->x) * scale, y = (view->y - view->window->y) * scale;
  double least = view->least, most = lesser(view->most, 1e9), noise = view->noise;
  double c = view->cos * scale, s = view->sin * scale;
  double beyond = view->blank_is_free ? most : DBL_MAX, zero = view->blank_is_free ? 0 : NAN;
  int64_t too_near = 0;
  for (int i = 0; i < count; i++) {
    double range = ranges[i], at = (range >= least) & (range <= most) & (range > 0) ? range : -1;
    double free = (range > beyond) | (range == zero) ? most : at, sure = greater(free - noise, 0);
    too_near |= range == -INFINITY;
    clear[i] = range == -INFINITY ? 0 : free < 0 ? -1 : sure, hit[i] = range == -INFINITY ? least : at;
  }
  for (int i = 0; i < count; i++) { /* one that is outside the window, or is none, gets a corner, which is never free */
    double u = x + hit[i] * (c * own_cos[i] - s * own_sin[i]), v = y + hit[i] * (s * own_cos[i] + c * own_sin[i]);
    double within = (hit[i] >= 0) & (u >= 0) & (u < SIDE) & (v >= 0) & (v < SIDE) ? 1 : 0;
    cell[i] = (int32_t)(v * within) * SIDE + (int32_t)(u * within);
  }
  return too_near;
}

INLINE void revoke(Window *window, Layer *layer, Cells cells) {
  set_cells(layer->hits, changed(window, cells)), clear_cells(layer->free, cells);
}

/* Note the returns that may overrule another layer's free space. */
static void mark_hits(Window *window, Layer *layer, const View *view) {
  double east = view->x - window->assumed[0], north = view->y - window->assumed[1], step = fabs(view->step);
  double fixed = view->drift + view->overrun, far = 2 * SIDE * window->cell;
  double within = window->assumed[2] + 1.5 * (view->noise + view->shift + fixed + window->cell);
  double distance = sqrt(east * east + north * north), widening = 1.5 * (step + view->turn);
  if (distance - within > view->range * (1 + widening) + 10 * window->cell) return; /* too far to matter yet */
  for (int i = 0; i < view->count; i++) {
    double hit = view->beams.hit[i], reach = within + hit * widening;
    if (hit < 0 || hit > far || fabs(hit - distance) > reach) continue;
    Way way = way_of(view, i);
    if ((east + hit * way.x) * (east + hit * way.x) + (north + hit * way.y) * (north + hit * way.y) < reach * reach)
      set_cells(layer->hits, changed(window, cells_of(window, view, way, hit, hit * step + fixed)));
  }
}

/* The newest return wins over memory. One in a free cell takes that cell back. If it lies wholly in free space, which
 * the assumptions rule out, it takes back all that it may stand for, and so do its neighbours. */
static void believe_returns(Window *window, Layer *layer, const View *view) {
  const Word *free = (const Word *)layer->free;
  const double *hit = view->beams.hit;
  int32_t *cell = view->beams.cell;
  double *surprises = view->beams.depth; /* whose work is done */
  int count = 0, done = 0;
  for (int i = 0, beams = view->count; i < beams; i++)
    if (free[cell[i] >> 6] >> (cell[i] & 63) & 1 && cell[i]) {
      int wholly = all_set(layer->free, cells_of(window, view, way_of(view, i), hit[i], 0));
      surprises[count++] = wholly ? i : -1 - i;
    }
  for (const double *surprise = surprises; surprise < surprises + count; surprise++) {
    int i = *surprise < 0 ? -1 - *surprise : *surprise;
    revoke(window, layer, (Cells){cell[i] % SIDE, cell[i] % SIDE, cell[i] / SIDE, cell[i] / SIDE});
    if (*surprise < 0) continue;
    for (done = done > i - NEIGHBOURS ? done : i - NEIGHBOURS; done <= i + NEIGHBOURS && done < view->count; done++)
      if (hit[done] >= 0) {
        double extra = hit[done] * fabs(view->step) + view->drift;
        revoke(window, layer, cells_of(window, view, way_of(view, done), hit[done], extra));
      }
  }
}

/* Take in a fan of ranges. Returns whether any of them tells something. */
EXPORT int see_scan(View *view) {
  derive(view);
  Window *window = view->window;
  double *clear = view->beams.clear, *hit = view->beams.hit;
  int count = view->count, too_near = read_beams(view, view->data, clear, hit, view->beams.cell, count), told = 0;
  for (int i = 0; view->mask_corners && i < count; i++) {
    Way way = way_of(view, i);
    if (hit[i] >= 0 && masked(view, view->x + hit[i] * way.x, view->y + hit[i] * way.y))
      hit[i] = clear[i] = -1, view->beams.cell[i] = 0;
  }
  for (int i = 0; i < count && !told; i++) told = clear[i] >= 0;
  draw_fan(window, view, count, 0);
  take_free(window, view->layer, 0);
  mark_hits(window, view->layer, view);
  believe_returns(window, view->layer, view);
  for (int i = 0; too_near && i < count; i++) { /* something is somewhere nearer than the least range */
    if (view->data[i] != -INFINITY || hit[i] < 0) continue;
    double extra = hit[i] * fabs(view->step) + view->drift + window->cell / 2;
    for (double range = lesser(hit[i], 2 * SIDE * window->cell); range > -window->cell; range -= window->cell)
      revoke(window, view->layer, cells_of(window, view, way_of(view, i), greater(range, 0), extra));
  }
  combine(window);
  return told;
}

/* The bin of a bearing, counted from -pi. The polynomial is within 2e-5 rad of the arctangent. */
#define BEARING_ERROR 2e-5
INLINE int bin_of(double x, double y) {
  double across = fabs(x), up = fabs(y), t = lesser(across, up) / greater(across, up), q = t * t;
  double angle = t * (0.9998660 + q * (-0.3302995 + q * (0.1801410 + q * (-0.0851330 + q * 0.0208351))));
  angle = up > across ? PI / 2 - angle : angle;
  angle = copysign(x < 0 ? PI - angle : angle, y);
  return (int)((angle + PI) * (BEARINGS / (2 * PI))) & (BEARINGS - 1);
}

/* Take in a cloud of rows of x, y, z in the sensor's frame; `frame` is the top of its 4 x 4 pose. Each bearing is free
 * up to its nearest point in the band, or else its farthest point. Hits are forgotten only at ranges where the cloud's
 * slopes show that the whole band is in view. Returns whether it tells something. */
EXPORT int see_points(View *view, const double *frame) {
  derive(view);
  Window *window = view->window;
  Layer *layer = view->layer;
  double *clear = view->beams.clear, *hit = view->beams.hit, down = 0, up = 0, scale = 1 / window->cell;
  int told = 0, in_band = 0;
  char hidden[BEARINGS] = {0}; /* by the robot itself */
  for (int i = 0; i < BEARINGS; i++) clear[i] = -1, hit[i] = INFINITY;
  memset(window->fresh, 0, sizeof(Bitmap));
  for (const double *p = view->data; p < view->data + 3 * view->count; p += 3) {
    double x = frame[0] * p[0] + frame[1] * p[1] + frame[2] * p[2];
    double y = frame[4] * p[0] + frame[5] * p[1] + frame[6] * p[2];
    double z = frame[8] * p[0] + frame[9] * p[1] + frame[10] * p[2], range = sqrt(x * x + y * y);
    if (!(range > 1e-6 && range + fabs(z) < 1e6)) continue;
    int bin = bin_of(view->cos * x + view->sin * y, view->cos * y - view->sin * x);
    double inverse = 1 / range, height = z + frame[11];
    if (masked(view, view->x + x, view->y + y)) {
      if (view->field && height >= view->low && height <= view->high)
        for (int j = -NEIGHBOURS / 2; j <= NEIGHBOURS / 2; j++) hidden[(bin + j) & (BEARINGS - 1)] = 1;
      continue;
    }
    down = greater(down, -z * inverse), up = greater(up, z * inverse);
    clear[bin] = greater(clear[bin], range), told = 1;
    if (height < view->low || height > view->high) continue;
    hit[bin] = lesser(hit[bin], range), in_band = 1;
    if (range > 2 * SIDE * window->cell) continue;
    double extra = lesser(2 * range * view->step, view->thinnest) + view->drift + view->overrun;
    set_cells(window->fresh, cells_of(window, view, (Way){x * inverse, y * inverse}, range, extra));
  }
  if (told) view->slopes[0] = down, view->slopes[1] = up;
  down = view->slopes[0], up = view->slopes[1]; /* an empty cloud sees no more than the last one did */
  int flat = greater(down, up) <= 0.01; /* the cloud is a plane, which is a scan */
  double edge = view->field ? cos(view->field / 2) : 2;
  for (int i = 0; i < BEARINGS; i++) {
    if (hit[i] == INFINITY) hit[i] = -1;
    if (clear[i] >= 0) clear[i] = greater((hit[i] >= 0 ? hit[i] : clear[i]) - view->noise, 0);
    if (hit[i] < 0 && !hidden[i] && view->beams.own_cos[i] >= edge) clear[i] = greater(clear[i], view->most);
  }
  if (flat && told && !in_band) return 0; /* that plane misses the band */
  for (int i = 0; view->field && i < BEARINGS; i++) /* an empty bin near a return is a gap between rays */
    for (int j = -NEIGHBOURS / 2; hit[i] >= 0 && j <= NEIGHBOURS / 2; j++) {
      int near = (i + j) & (BEARINGS - 1);
      if (hit[near] < 0) clear[near] = lesser(clear[near], clear[i]);
    }

  double x = (view->x - window->x) * scale, y = (view->y - window->y) * scale;
  double blind = greater((frame[11] - view->low) / greater(down, 1e-9), (view->high - frame[11]) / greater(up, down));
  blind = flat ? 0 : lesser(blind * scale, 4 * SIDE);
  for (int row = first_cell(y - blind); blind > 0 && row <= last_cell(y + blind); row++) {
    double off = greater(fabs(row + 0.5 - y) - 0.5, 0), half = sqrt(greater(blind * blind - off * off, 0));
    set_cells(window->scratch, (Cells){first_cell(x - half), last_cell(x + half), row, row});
  }
  view->turn += view->step / 2 + BEARING_ERROR;
  draw_fan(window, view, BEARINGS, view->step + 2 * BEARING_ERROR);
  take_free(window, layer, 1);
  memset(window->scratch, 0, sizeof(Bitmap));
  for (int row = 0; row < SIDE; row++)
    for (int word = 0; word < WORDS; word++) {
      layer->hits[row][word] |= window->fresh[row][word];
      layer->free[row][word] &= ~layer->hits[row][word];
    }
  changed(window, (Cells){0, 0, 0, SIDE - 1});
  combine(window);
  return told || view->field;
}

/* Take a polygon, in metres, to be free, but for a margin along its sides. */
EXPORT void assume_free(Window *window, Layer *layer, const double *corners, int count, double margin) {
  Pen *pen = &window->pen;
  for (int i = 0; i <= count; i++) {
    const double *corner = corners + 2 * (i % count);
    double x = (corner[0] - window->x) / window->cell, y = (corner[1] - window->y) / window->cell;
    i ? line_to(pen, x, y, margin / window->cell) : start_at(pen, x, y);
  }
  take_free(window, layer, 0);
}

/* Give up some cells' width of all that is known to be free, as obstacles may have moved into it. */
EXPORT void age_layers(Window *window, int count, int cells) {
  for (int i = 0; i < count; i++)
    for (int round = 0; round < cells; round++) erode(window->layers[i].free);
  changed(window, (Cells){0, 0, 0, SIDE - 1});
}

EXPORT void slide_layers(Window *window, int64_t words, int64_t rows) {
  for (int i = 0; i < window->layer_count; i++) {
    slide(window->layers[i].free, words, rows);
    slide(window->layers[i].hits, words, rows);
  }
  slide(window->open, words, rows);
}

/* Whether any layer says anything of the cell at a point. */
EXPORT int is_known(const Window *window, double x, double y) {
  int known = 0;
  x = (x - window->x) / window->cell, y = (y - window->y) / window->cell;
  for (Layer *layer = window->layers; layer < window->layers + window->layer_count; layer++)
    known |= is_set(layer->free, x, y) | is_set(layer->hits, x, y);
  return known;
}

EXPORT size_t window_size(void) { return sizeof(Window); }
