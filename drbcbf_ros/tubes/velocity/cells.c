/* How near a mobile base can come to the forbidden cells of a grid.
 *
 * Only the cells that border on allowed ones count: a body that starts in allowed space cannot leave it without
 * touching one. There are hundreds, so each step of the sweep is covered by a box, and all cells are measured against
 * those at once, in single precision. That is a true bound. A cell for which it is too low becomes a convex piece.
 */

enum { MOST_CELLS = 1 << 15, LANES = 8 };

/* Of the size of the coordinates: a distance is fewer than 100 roundings deep, each of 6e-8 of that size. */
static const double SINGLE_ROUNDING = 1e-5;

typedef unsigned long long Word;

/* Rows of bits, set where the body may be. All that is off the grid is as `outside`. With no bits it is not there. */
typedef struct {
  const Word *bits;
  long long rows, words;
  Word outside;
  size_t constraint;
  double cell;
  Point origin, along;   /* the first cell's corner, and the direction of a row */
  double radius, growth; /* as for a piece */
  double deepest;        /* an overlap beyond this is not recovered from */
} Grid;

/* All within `radius` of a box that holds the origin. */
typedef struct {
  Point middle, half;
  double radius;
} Rounded;

/* During step k, the box of the body's Rounded stays in this one. Like all that follows, it counts from the sample. */
typedef struct {
  int count;
  float x[MOST_STEPS], y[MOST_STEPS], cos[MOST_STEPS], sin[MOST_STEPS], length[MOST_STEPS], width[MOST_STEPS];
} Cover;

/* The centres of some border cells, and for each its nearest box and the square of the distance to that. */
typedef struct {
  int count;
  double slack; /* covers the rounding */
  float x[MOST_CELLS + LANES], y[MOST_CELLS + LANES], square[MOST_CELLS + LANES], step[MOST_CELLS + LANES];
} Near;

/* Earlier steps add to a box's half-sides what they leave in doubt, along and across their own heading. */
VECTORISED static void add_doubts(Cover *restrict cover, const float *along, const float *across) {
  int count = (cover->count + LANES - 1) & -LANES;
  for (int j = 0; j + 1 < cover->count; ++j) {
    float cos_j = cover->cos[j], sin_j = cover->sin[j], a = along[j], b = across[j];
    for (int k = 0; k < count; ++k) {
      float c = __builtin_fabsf(cover->cos[k] * cos_j + cover->sin[k] * sin_j);
      float s = __builtin_fabsf(cover->sin[k] * cos_j - cover->cos[k] * sin_j), later = k > j;
      cover->length[k] += later * (a * c + b * s), cover->width[k] += later * (a * s + b * c);
    }
  }
}

static void cover_sweep(const Vehicle *vehicle, const Sweep *sweep, Rounded body, double growth, Cover *cover) {
  float along[MOST_STEPS], across[MOST_STEPS];
  Point start = {0, 0}, corner = {fabs(body.middle.x) + body.half.x, fabs(body.middle.y) + body.half.y};
  double travelled = 0;
  cover->count = sweep->count;
  for (int k = 0; k < sweep->count; ++k) {
    double c = sweep->cos[k], s = sweep->sin[k], straight = sweep->cos_spread[k];
    double aside = straight > 0 ? sweep->sin_spread[k] : 1, backward = straight > 0 ? 0 : 2;
    double net[2] = {0}, doubt[2] = {0}, middle[2] = {body.middle.x, body.middle.y};
    double half[2] = {body.half.x + corner.y * aside + corner.x * backward,
                      body.half.y + corner.x * aside + corner.y * backward};
    for (int i = 0; i < MOVES; ++i) {
      double ahead = sweep->ahead_high[i][k], back = sweep->back_high[i][k], both = ahead + back;
      double most = ahead - smaller(sweep->back_low[i][k] * straight, back * straight);
      double least = smaller(sweep->ahead_low[i][k] * straight, ahead * straight) - back;
      net[i] = (most + least) / 2, doubt[i] += (most - least) / 2, doubt[1 - i] += both * aside;
      middle[i] += (ahead - back) / 2, half[i] += both * (1 + backward) / 2, half[1 - i] += both * aside;
      travelled += both;
    }
    Point centre = moved(start, 1, turned((Point){middle[0], middle[1]}, c, s)), axes[2] = {{c, s}, {-s, c}};
    for (int i = 0; i < 2; ++i)
      half[i] += blur_along(vehicle->position_error, axes[i]) + travelled * blur_along(vehicle->slip, axes[i]) +
                 growth * sweep->moving[k] + ROUNDING * sweep->size;
    cover->x[k] = centre.x, cover->y[k] = centre.y, cover->cos[k] = c, cover->sin[k] = s;
    cover->length[k] = half[0], cover->width[k] = half[1], along[k] = doubt[0], across[k] = doubt[1];
    start = moved(start, 1, turned((Point){net[0], net[1]}, c, s));
  }
  for (int k = sweep->count; k % LANES; ++k) cover->cos[k] = cover->sin[k] = cover->length[k] = cover->width[k] = 0;
  add_doubts(cover, along, across);
}

static inline Word word_at(const Grid *grid, long long row, long long word) {
  int on = row >= 0 && row < grid->rows && word >= 0 && word < grid->words;
  return on ? grid->bits[row * grid->words + word] : grid->outside;
}

/* The 64 bits that begin part-way through a word. */
static inline Word bits_at(const Grid *grid, long long row, long long word, int shift, int inside) {
  Word low = inside ? grid->bits[row * grid->words + word] : word_at(grid, row, word);
  Word high = inside ? grid->bits[row * grid->words + word + 1] : word_at(grid, row, word + 1);
  return low >> shift | high << 1 << (63 - shift);
}

/* In cells, from the grid's corner. */
static inline Point on_grid(const Grid *grid, Point p) {
  return turned(minus(p, grid->origin), grid->along.x / grid->cell, -grid->along.y / grid->cell);
}

static int grid_allows(const Grid *grid, Point p) {
  Point at = on_grid(grid, p);
  if (!(at.x >= 0 && at.x < 64 * grid->words && at.y >= 0 && at.y < grid->rows)) return grid->outside & 1;
  return word_at(grid, (long long)at.y, (long long)at.x >> 6) >> ((long long)at.x & 63) & 1;
}

/* Adds the border cells that touch a range [m] along the grid's rows and one across them. Returns 0 if it cannot. */
static int gather(const Grid *restrict grid, Point place, Range along, Range across, Near *restrict near) {
  Point at = on_grid(grid, place);
  double scale = 1 / grid->cell, size = magnitude(along) + magnitude(across) + 1 + 2 * grid->cell;
  if (!(size < 1e6 && fabs(at.x) + fabs(at.y) < 1e12)) return 0;
  near->slack = SINGLE_ROUNDING * size + ROUNDING * (fabs(grid->origin.x) + fabs(grid->origin.y));
  /* Counting from two cells before the grid, so that a cast rounds down. Its border is at most one cell off it. */
  double columns = 64 * grid->words + 2, rows = grid->rows + 2;
  long long left = (long long)lesser(greater(at.x + along.low * scale + 2, 0), columns + 1) - 2;
  long long right = (long long)lesser(greater(at.x + along.high * scale + 2, 0), columns) - 2;
  long long bottom = (long long)lesser(greater(at.y + across.low * scale + 2, 0), rows + 1) - 2;
  long long top = (long long)lesser(greater(at.y + across.high * scale + 2, 0), rows) - 2;
  if (bottom > top) return 1;
  float dx = grid->along.x * grid->cell, dy = grid->along.y * grid->cell;
  int count = near->count;
  for (long long first = left; first <= right; first += 62) { /* 62 columns, with a neighbour at each end */
    long long word = (first - 1) >> 6, shift = (first - 1) & 63, width = right - first < 62 ? right - first + 1 : 62;
    int inside = word >= 0 && word + 1 < grid->words && bottom > 0 && top + 1 < grid->rows;
    Word below = bits_at(grid, bottom - 1, word, shift, inside), here = bits_at(grid, bottom, word, shift, inside);
    Word wanted = ((1ull << width) - 1) << 1;
    float column = first - 0.5 - at.x;
    for (long long row = bottom; row <= top; ++row) {
      Word above = bits_at(grid, row + 1, word, shift, inside);
      Word border = wanted & ~here & (below | above | here << 1 | here >> 1);
      below = here, here = above;
      if (count > MOST_CELLS - 62) return 0;
      for (float line = row + 0.5 - at.y; border; border &= border - 1, ++count) {
        float u = column + __builtin_ctzll(border);
        near->x[count] = u * dx - line * dy, near->y[count] = u * dy + line * dx;
      }
    }
  }
  near->count = count;
  return 1;
}

VECTORISED static void measure_cells(const Cover *restrict cover, Near *restrict near) {
  int count = (near->count + LANES - 1) & -LANES;
  for (int i = 0; i < count; ++i) near->square[i] = INFINITY;
  for (int k = 0; k < cover->count; ++k) {
    float x = cover->x[k], y = cover->y[k], c = cover->cos[k], s = cover->sin[k], step = k;
    float length = cover->length[k], width = cover->width[k];
    for (int i = 0; i < count; ++i) {
      float east = near->x[i] - x, north = near->y[i] - y;
      float a = __builtin_fabsf(c * east + s * north) - length, b = __builtin_fabsf(c * north - s * east) - width;
      a = a > 0 ? a : 0, b = b > 0 ? b : 0;
      float square = a * a + b * b, least = near->square[i], nearest = near->step[i];
      near->step[i] = square < least ? step : nearest, near->square[i] = square < least ? square : least;
    }
  }
}

/* Finds and measures every border cell that is within `range` of a box. Returns 0 if it cannot. */
static int find_cells(const Grid *grid, Point place, const Cover *cover, double range, Near *near) {
  float ux = grid->along.x, uy = grid->along.y, left = 0, right = 0, bottom = 0, top = 0, sum = 0;
  for (int k = 0; k < cover->count; ++k) {
    float c = fabsf(cover->cos[k] * ux + cover->sin[k] * uy), s = fabsf(cover->sin[k] * ux - cover->cos[k] * uy);
    float u = cover->x[k] * ux + cover->y[k] * uy, v = cover->y[k] * ux - cover->x[k] * uy;
    float du = c * cover->length[k] + s * cover->width[k], dv = s * cover->length[k] + c * cover->width[k];
    left = left < u - du ? left : u - du, right = right > u + du ? right : u + du;
    bottom = bottom < v - dv ? bottom : v - dv, top = top > v + dv ? top : v + dv;
    sum += u + v + du + dv;
  }
  range += SINGLE_ROUNDING * (right - left + top - bottom) + 0 * sum; /* a NaN anywhere refuses */
  near->count = 0;
  if (!gather(grid, place, (Range){left - range, right + range}, (Range){bottom - range, top + range}, near)) return 0;
  measure_cells(cover, near);
  return 1;
}

/* From a point to the nearest of box k, in that box's frame. */
static inline Point to_box(const Cover *cover, int k, Point p) {
  Point own = turned(minus(p, (Point){cover->x[k], cover->y[k]}), cover->cos[k], -cover->sin[k]);
  return (Point){copysign(larger(fabs(own.x) - cover->length[k], 0), -own.x),
                 copysign(larger(fabs(own.y) - cover->width[k], 0), -own.y)};
}

/* What to take from the distance between a cell's centre and a box, for the clearance of the body. */
static inline double cell_padding(const Grid *grid, Rounded body) {
  return body.radius + 0.70711 * grid->cell + grid->radius;
}

/* Cell i as a piece, whose corners are the first four of `corners`. */
static Piece cell_piece(const Grid *grid, Point place, const Near *near, int i, Point *corners) {
  Point centre = {place.x + near->x[i], place.y + near->y[i]};
  Point arm = turned((Point){1, 1}, grid->along.x, grid->along.y);
  for (int c = 0; c < 4; ++c, arm = (Point){-arm.y, arm.x}) corners[c] = moved(centre, grid->cell / 2, arm);
  return (Piece){grid->constraint, 0, 4, grid->radius + near->slack, grid->growth, INFINITY, {0, 0}};
}
