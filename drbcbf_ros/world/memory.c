/* What the sensors have shown, as bitmaps in a window around the robot. docs/sight.md has the argument.
 * Follows bitmap.c. memory.py mirrors the structures. */

#define PI 3.14159265358979323846
#define BEARINGS 2048 /* bins around a point cloud's sensor */
#define NEIGHBOURS 16 /* beams on each side that are believed along with a return in space known to be free */

/* One source's knowledge. Its hits count wherever it has not itself seen free space. */
typedef struct { Bitmap free, hits; } Layer;

typedef struct {
  double cell, x, y;          /* the side of a cell, and the window's corner [m] */
  double assumed[3];          /* x, y and radius of a disc outside which a source's hits can overrule nothing */
  Layer *layers;
  int64_t layer_count;
  int64_t bottom, top;        /* the rows in which a layer has changed */
  Bitmap open;                /* the layers put together: where the robot may be */
  Bitmap scratch;
  Pen pen;
} Window;

typedef struct {
  double cos, sin;
  double clear; /* how far the beam is free; negative if it tells nothing */
  double hit;   /* where it ends on something; negative if it does not */
} Beam;

typedef struct {
  double x, y, yaw;                       /* of the sensor */
  double first, step, least, most;        /* the beams' angles, and the valid ranges */
  double shift, turn;                     /* bounds on the error of the pose */
  double drift;                           /* how far an obstacle may have come since */
  /* The rest seldom changes. */
  double overrun;                         /* how far it may come before the next view */
  double noise, range, thinnest;          /* thinnest is 0 where each beam fills its share of the angle */
  double blank_is_free, field, low, high; /* a cloud's field of view and height band */
  Window *window;
  Layer *layer;
  const double *mask, *data;
  Beam *beams;
  int64_t mask_corners, count;
} View;

static inline Cells changed(Window *window, Cells cells) {
  if (cells.bottom < window->bottom) window->bottom = cells.bottom;
  if (cells.top > window->top) window->top = cells.top;
  return cells;
}

/* A cell is open if some layer has it free, and no layer has a hit there that it has not seen to be free. */
EXPORT void combine(Window *window) {
  for (int64_t row = window->bottom; row <= window->top; row++) {
    Word free[WORDS] = {0}, hit[WORDS] = {0};
    for (const Layer *layer = window->layers; layer < window->layers + window->layer_count; layer++)
      for (int word = 0; word < WORDS; word++) {
        free[word] |= layer->free[row][word];
        hit[word] |= layer->hits[row][word] & ~layer->free[row][word];
      }
    for (int word = 0; word < WORDS; word++) window->open[row][word] = free[word] & ~hit[word];
  }
  window->bottom = SIDE, window->top = -1;
}

static void aim(Beam *beams, int count, double first, double step) {
  double c = cos(first), s = sin(first), dc = cos(step), ds = sin(step);
  for (int i = 0; i < count; i++) {
    beams[i].cos = c, beams[i].sin = s;
    c = c * dc - s * ds, s = s * dc + beams[i].cos * ds;
  }
}

/* How far a point at this range can be from where it was measured [m]. */
static inline double misplacement(const View *view, double range) { return view->shift + view->turn * range; }

/* How far the wedge between two beams is free, when both are free to `clear`. A disc of the thinnest width cannot
 * hide in it as far as it is narrower than the disc, and bulges in by at most half of its width. */
static inline double wedge_depth(const View *view, double clear, double angle) {
  if (view->thinnest == 0) return lesser(clear, view->range);
  double radius = view->thinnest / 2, depth = lesser(clear - (clear + radius) * angle / 2, view->range);
  if ((depth + radius) * angle > view->thinnest) depth = view->thinnest / angle - radius;
  return angle < 1 ? greater(depth, 0) : 0;
}

typedef struct { Pen *pen; const View *view; double x, y, scale, depth; } Fan;

static inline void fan_to(Fan *fan, const Beam *beam, double depth) {
  double margin = misplacement(fan->view, greater(depth, fan->depth)) + fan->view->drift, cells = depth * fan->scale;
  line_to(fan->pen, fan->x + cells * beam->cos, fan->y + cells * beam->sin, margin * fan->scale);
  fan->depth = depth;
}

/* Draw the polygon that the beams show to be free. Wedges that are together narrower than a cell share the least of
 * their depths. `slack` is how much wider than it seems a wedge may be. */
static void draw_fan(Window *window, const View *view, const Beam *beams, int count, double slack) {
  double scale = 1 / window->cell, step = fabs(view->step);
  Fan fan = {&window->pen, view, (view->x - window->x) * scale, (view->y - window->y) * scale, scale, 0};
  if (count * step > 2 * PI + step / 2) count = (int)(2 * PI / step + 0.5);
  int first = 0, last = count - 1;
  while (first < count && beams[first].clear < 0) first++;
  while (last > first && beams[last].clear < 0) last--;
  start_at(fan.pen, fan.x, fan.y);
  if (first >= last) return;

  double rest = greater(2 * PI - (last - first) * step, 0) + slack;
  double closing = view->thinnest ? wedge_depth(view, lesser(beams[first].clear, beams[last].clear), rest) : 0;
  start_at(fan.pen, fan.x + closing * scale * beams[first].cos, fan.y + closing * scale * beams[first].sin);
  fan.depth = closing;
  int from = first, previous = first;
  double least = INFINITY, most = 0;
  for (int i = first + 1; i <= last; i++) {
    if (beams[i].clear < 0) continue;
    double clear = lesser(beams[previous].clear, beams[i].clear), width = (i - from) * step;
    double depth = wedge_depth(view, clear, (i - previous) * step + slack);
    int level = depth == least && depth == most && width < 0.15;
    if (previous > from && !level && width * greater(most, depth) > window->cell) {
      fan_to(&fan, beams + from, least), fan_to(&fan, beams + previous, least);
      from = previous, least = INFINITY, most = 0;
    }
    least = lesser(least, depth), most = greater(most, depth), previous = i;
    if (i - from > 1 && (i - from) * step > 1) /* a chord must stay in its wedges */
      fan_to(&fan, beams + from, least), fan_to(&fan, beams + i, least), from = i, least = INFINITY, most = 0;
  }
  if (from < last) fan_to(&fan, beams + from, least), fan_to(&fan, beams + last, least);
  fan_to(&fan, beams + last, closing), fan_to(&fan, beams + first, closing);
}

/* Add the drawn polygon to the layer's free space, and forget the hits in it that are beyond `blind` of the sensor. */
static void take_free(Window *window, Layer *layer, const View *view, double blind) {
  double x = (view->x - window->x) / window->cell, y = (view->y - window->y) / window->cell;
  double radius = lesser(blind / window->cell, 4 * SIDE);
  changed(window, (Cells){0, 0, window->pen.bottom, window->pen.top});
  for (int row = window->pen.bottom; row <= window->pen.top; row++) {
    Word inside[WORDS];
    lift_row(&window->pen, row, inside);
    double off = greater(fabs(row + 0.5 - y) - 0.5, 0), half = radius > off ? sqrt(radius * radius - off * off) : -1;
    int left = first_cell(x - half), right = last_cell(x + half);
    for (int word = 0; word < WORDS; word++) {
      int hidden = left <= right && word >= left >> 6 && word <= right >> 6;
      layer->free[row][word] |= inside[word];
      layer->hits[row][word] &= ~inside[word] | (hidden ? span(word, left, right) : 0);
    }
  }
}

/* The cells in which a return may truly lie, with `extra` [m] on every side. */
static inline Cells cells_of(const Window *window, const View *view, double c, double s, double range, double extra) {
  double scale = 1 / window->cell, margin = misplacement(view, range + view->noise) + extra;
  return cells_around((view->x + range * c - window->x) * scale, (view->y + range * s - window->y) * scale,
                      (view->noise * fabs(c) + margin) * scale + ROUNDING,
                      (view->noise * fabs(s) + margin) * scale + ROUNDING);
}

static inline int masked(const View *view, double x, double y) {
  return view->mask_corners && encloses(view->mask, (int)view->mask_corners, x, y);
}

/* Sort the readings as REP 117 does. Returns how many tell something. */
static int read_beams(const View *view, const double *ranges, Beam *beams, int count) {
  int told = 0;
  for (int i = 0; i < count; i++) {
    Beam *beam = beams + i;
    double range = ranges[i];
    int valid = range >= view->least && range <= view->most && range > 0;
    int nothing = range == INFINITY || (view->blank_is_free && !valid && (range == 0 || range > view->most));
    beam->hit = valid ? range : range == -INFINITY ? view->least : -1;
    beam->clear = valid || nothing ? greater(lesser(nothing ? view->most : range, 1e6) - view->noise, 0) : -1;
    if (range == -INFINITY) beam->clear = 0;
    if (beam->hit >= 0 && masked(view, view->x + beam->hit * beam->cos, view->y + beam->hit * beam->sin))
      beam->hit = beam->clear = -1;
    told += beam->clear >= 0;
  }
  return told;
}

static inline void revoke(Window *window, Layer *layer, Cells cells) {
  set_cells(layer->hits, changed(window, cells)), clear_cells(layer->free, cells);
}

/* The newest return wins over memory. One in a free cell takes that cell back. If it lies wholly in free space, which
 * the assumptions rule out, it takes back all that it may stand for, and so do its neighbours. */
static void mark_hits(Window *window, Layer *layer, const View *view, Beam *beams, int count) {
  double scale = 1 / window->cell, x = (view->x - window->x) * scale, y = (view->y - window->y) * scale;
  double east = view->x - window->assumed[0], north = view->y - window->assumed[1], step = fabs(view->step);
  double most_extra = view->noise + view->shift + view->drift + view->overrun + window->cell;
  int surprised = 0, since = NEIGHBOURS + 1;
  for (int i = 0; i < count; i++) {
    Beam *beam = beams + i;
    beam->clear = ++since; /* now counts the beams since a surprise */
    if (beam->hit < 0 || beam->hit * scale > 2 * SIDE) continue;
    double dx = beam->hit * beam->cos, dy = beam->hit * beam->sin, extra = beam->hit * step + view->drift;
    double within = window->assumed[2] + 1.5 * (most_extra + beam->hit * (step + view->turn));
    if ((east + dx) * (east + dx) + (north + dy) * (north + dy) < within * within)
      set_cells(layer->hits,
                changed(window, cells_of(window, view, beam->cos, beam->sin, beam->hit, extra + view->overrun)));
    if (is_set(layer->free, x + dx * scale, y + dy * scale)) {
      if (all_set(layer->free, cells_of(window, view, beam->cos, beam->sin, beam->hit, 0)))
        beam->clear = since = 0, surprised = 1;
      else
        beam->clear = -beam->clear;
    }
    if (view->data[i] == -INFINITY) /* something is somewhere nearer than the least range */
      for (double range = beam->hit; range > -window->cell; range -= window->cell)
        revoke(window, layer, cells_of(window, view, beam->cos, beam->sin, greater(range, 0), extra + window->cell / 2));
  }
  since = NEIGHBOURS + 1;
  for (int i = count - 1; i >= 0; i--) {
    Beam *beam = beams + i;
    since = beam->clear == 0 ? 0 : since + 1;
    if (surprised && beam->hit >= 0 && (since <= NEIGHBOURS || fabs(beam->clear) <= NEIGHBOURS))
      revoke(window, layer, cells_of(window, view, beam->cos, beam->sin, beam->hit, beam->hit * step + view->drift));
    else if (beam->clear < 0)
      revoke(window, layer, cells_around(x + beam->hit * beam->cos * scale, y + beam->hit * beam->sin * scale, 0, 0));
  }
}

/* Take in a fan of ranges. Returns how many of them tell something. */
EXPORT int see_scan(const View *view) {
  aim(view->beams, view->count, view->yaw + view->first, view->step);
  int told = read_beams(view, view->data, view->beams, view->count);
  draw_fan(view->window, view, view->beams, view->count, 0);
  take_free(view->window, view->layer, view, 0);
  mark_hits(view->window, view->layer, view, view->beams, view->count);
  combine(view->window);
  return told;
}

/* The bin of a bearing, counted from -pi. The polynomial is within 2e-5 rad of the arctangent. */
#define BEARING_ERROR 2e-5
static inline int bin_of(double x, double y) {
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
  Window *window = view->window;
  Layer *layer = view->layer;
  Beam *beams = view->beams;
  int told = 0, in_band = 0;
  view->step = 2 * PI / BEARINGS;
  aim(beams, BEARINGS, -PI + view->step / 2, view->step);
  for (int i = 0; i < BEARINGS; i++) beams[i].clear = -1, beams[i].hit = INFINITY;
  double down = 0, up = 0;
  for (const double *p = view->data; p < view->data + 3 * view->count; p += 3) {
    double x = frame[0] * p[0] + frame[1] * p[1] + frame[2] * p[2];
    double y = frame[4] * p[0] + frame[5] * p[1] + frame[6] * p[2];
    double z = frame[8] * p[0] + frame[9] * p[1] + frame[10] * p[2], range = sqrt(x * x + y * y);
    if (!(range > 1e-6 && range + fabs(z) < 1e6) || masked(view, view->x + x, view->y + y)) continue;
    Beam *beam = beams + bin_of(x, y);
    double inverse = 1 / range, height = z + frame[11];
    down = greater(down, -z * inverse), up = greater(up, z * inverse);
    beam->clear = greater(beam->clear, range), told = 1;
    if (height < view->low || height > view->high) continue;
    beam->hit = lesser(beam->hit, range), in_band = 1;
    if (range > 2 * SIDE * window->cell) continue;
    double extra = lesser(2 * range * view->step, view->thinnest) + view->drift + view->overrun;
    set_cells(window->scratch, cells_of(window, view, x * inverse, y * inverse, range, extra));
  }
  int flat = greater(down, up) <= 0.01; /* the cloud is a plane, which is a scan */
  if (flat && told && !in_band) return 0; /* and one that misses the band */
  double ahead_x = cos(view->yaw), ahead_y = sin(view->yaw), edge = view->field ? cos(view->field / 2) : 2;
  for (Beam *beam = beams; beam < beams + BEARINGS; beam++) {
    int in_field = beam->cos * ahead_x + beam->sin * ahead_y >= edge;
    if (beam->hit == INFINITY) beam->hit = -1;
    if (beam->hit >= 0 || beam->clear >= 0)
      beam->clear = greater((beam->hit >= 0 ? beam->hit : beam->clear) - view->noise, 0);
    if (beam->hit < 0 && in_field) beam->clear = greater(beam->clear, view->most);
  }
  if (view->field) /* an empty bin between two near returns is a gap between rays, not open space */
    for (int i = 0; i < BEARINGS; i++)
      for (int j = -NEIGHBOURS / 2; beams[i].hit >= 0 && j <= NEIGHBOURS / 2; j++) {
        Beam *near = beams + ((i + j) & (BEARINGS - 1));
        if (near->hit < 0) near->clear = lesser(near->clear, beams[i].clear);
      }

  double blind = 0;
  if (!flat) blind = greater((frame[11] - view->low) / greater(down, 1e-9), (view->high - frame[11]) / greater(up, down));
  view->turn += view->step / 2 + BEARING_ERROR;
  draw_fan(window, view, beams, BEARINGS, view->step + 2 * BEARING_ERROR);
  take_free(window, layer, view, blind);
  for (int row = 0; row < SIDE; row++)
    for (int word = 0; word < WORDS; word++) {
      layer->hits[row][word] |= window->scratch[row][word], window->scratch[row][word] = 0;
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
  take_free(window, layer, &(View){0}, 0);
}

/* Give up some cells' width of all that is known to be free, as obstacles may have moved into it. */
EXPORT void age_layers(Window *window, int cells) {
  for (int i = 0; i < window->layer_count; i++)
    for (int round = 0; round < cells; round++) erode(window->layers[i].free);
  changed(window, (Cells){0, 0, 0, SIDE - 1});
}

EXPORT void slide_layers(Window *window, int64_t words, int64_t rows) {
  for (int i = 0; i < window->layer_count; i++) {
    slide(window->layers[i].free, window->scratch, words, rows);
    slide(window->layers[i].hits, window->scratch, words, rows);
  }
  slide(window->open, window->scratch, words, rows);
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
