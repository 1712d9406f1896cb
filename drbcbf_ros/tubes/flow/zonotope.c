/* The cross-section of the tube: a set of offsets that is symmetric about 0, and a sum of discs and segments.
 *
 * A slot holds what entered at one time: a column for each channel of the disturbance, of which the first DISCS span a
 * disc, and a segment for each vector of the basis. Besides the slots there are the image of the state error, and
 * pinned segments for what the commands add. Sums run over fixed lanes, so that every processor gives the same bits.
 */

enum { LANES = 4, SLOTS = 32, COLUMNS = CHANNELS + STATES, PINNED = COLUMNS };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double)), may_alias));
typedef long long LaneBits __attribute__((vector_size(LANES * sizeof(double))));
#define AT(array) (*(Lanes *)(array))
#define MAGNITUDES(lanes) ((Lanes)((LaneBits)(lanes) & 0x7fffffffffffffff))
#define TOTAL(lanes) (((lanes)[0] + (lanes)[1]) + ((lanes)[2] + (lanes)[3]))
#define EACH(index, count) for (int index = 0; index < (int)(count); ++index)
#define UNROLLED(index, count) _Pragma("GCC unroll 12") EACH(index, count)

typedef double Square[STATES][STATES];

typedef struct {
  double columns[COLUMNS + 1][STATES][SLOTS];
  Square flow;          /* the product of all matrices so far: the sensitivity to the start */
  const double *errors; /* the radius, or the half-widths, of the start */
  int has_error, error_is_ball;
  int used, reached, pinned; /* slots in use, slots ever used, and pinned segments */
  int order[SLOTS];          /* the slots in use from old to new, then the others */
  double born[SLOTS];
  double axis[STATES]; /* the bounding box */
} Zonotope;

/* The identity, but that the vector of each pivot leans the way that an input pushes. Pivots' own rows do not lean. */
typedef struct {
  const int *pivots;
  int leans;
  double lean[STATES][INPUTS];
} Basis;

/* With a `sense` of 1 from the basis to the states, and with -1 back. */
static inline void convert(const Basis *basis, double sense, double *x) {
  if (!basis->leans) return;
  double pivots[INPUTS];
  UNROLLED(j, INPUTS) pivots[j] = sense * x[basis->pivots[j]];
  UNROLLED(i, STATES) {
    double sum = x[i];
    UNROLLED(j, INPUTS) sum += basis->lean[i][j] * pivots[j];
    x[i] = sum;
  }
}

/* Either way, a box around a box. */
static inline void convert_box(const Basis *basis, double *box) {
  if (basis->leans) EACH(i, STATES) EACH(j, INPUTS) box[i] += fabs(basis->lean[i][j]) * box[basis->pivots[j]];
}

static void start_zonotope(Zonotope *z, const double *errors, int is_ball) {
  memset(z, 0, sizeof *z);
  EACH(i, STATES) z->flow[i][i] = 1, z->axis[i] = errors[i], z->has_error |= errors[i] > 0;
  EACH(slot, SLOTS) z->order[slot] = slot;
  z->errors = errors, z->error_is_ball = is_ball;
}

INLINE double error_support(const Zonotope *z, int count, const int *axes, const double *direction) {
  double total = 0;
  if (!z->has_error) return 0;
  EACH(j, STATES) {
    double along = 0;
    EACH(k, count) along += direction[k] * z->flow[axes[k]][j] * z->errors[j];
    total += z->error_is_ball ? along * along : fabs(along);
  }
  return z->error_is_ball ? sqrt(total) : total;
}

/* The most that a sparse linear function takes on the set, but for rounding. */
VECTORISED static double support(const Zonotope *z, int count, const int *axes, const double *direction) {
  Lanes total = {0};
  if (!count) return 0;
  for (int slot = 0; slot < z->reached; slot += LANES) {
    Lanes along[COLUMNS], squares = {0}, sum = {0};
    UNROLLED(c, COLUMNS) along[c] = direction[0] * AT(z->columns[c][axes[0]] + slot);
    for (int k = 1; k < count; ++k) UNROLLED(c, COLUMNS) along[c] += direction[k] * AT(z->columns[c][axes[k]] + slot);
    UNROLLED(c, DISCS) squares += along[c] * along[c];
    UNROLLED(c, COLUMNS - DISCS) sum += MAGNITUDES(along[DISCS + c]);
    if (DISCS) EACH(lane, LANES) squares[lane] = sqrt(squares[lane]);
    total += sum + squares;
  }
  for (int slot = 0; slot < z->pinned; slot += LANES) {
    Lanes along = {0};
    EACH(k, count) along += direction[k] * AT(z->columns[PINNED][axes[k]] + slot);
    total += MAGNITUDES(along);
  }
  return TOTAL(total) + error_support(z, count, axes, direction);
}

VECTORISED static void measure_axes(Zonotope *z) {
  Lanes totals[STATES] = {{0}};
  for (int slot = 0; slot < z->reached; slot += LANES) UNROLLED(i, STATES) {
    Lanes squares = {0}, sum = {0};
    UNROLLED(c, DISCS) squares += AT(z->columns[c][i] + slot) * AT(z->columns[c][i] + slot);
    UNROLLED(c, COLUMNS - DISCS) sum += MAGNITUDES(AT(z->columns[DISCS + c][i] + slot));
    if (DISCS) EACH(lane, LANES) squares[lane] = sqrt(squares[lane]);
    totals[i] += sum + squares;
  }
  const double one = 1;
  EACH(i, STATES) {
    for (int slot = 0; slot < z->pinned; slot += LANES) totals[i] += MAGNITUDES(AT(z->columns[PINNED][i] + slot));
    z->axis[i] = (TOTAL(totals[i]) + error_support(z, 1, &i, &one)) * (1 + ROUNDING);
  }
}

/* Replaces the set by its image under a matrix. */
VECTORISED static void map_zonotope(Zonotope *z, Square matrix) {
  EACH(c, COLUMNS + 1) for (int slot = 0; slot < (c == PINNED ? z->pinned : z->reached); slot += LANES) {
    Lanes old[STATES];
    UNROLLED(k, STATES) old[k] = AT(z->columns[c][k] + slot);
    EACH(i, STATES) {
      Lanes image = matrix[i][0] * old[0];
      UNROLLED(k, STATES - 1) image += matrix[i][k + 1] * old[k + 1];
      AT(z->columns[c][i] + slot) = image;
    }
  }
  Square image = {{0}};
  EACH(i, STATES) EACH(k, STATES) UNROLLED(j, STATES) image[i][j] += matrix[i][k] * z->flow[k][j];
  memcpy(z->flow, image, sizeof image);
}

/* Adds a box of the basis to a slot that holds no other. */
static void set_box(Zonotope *z, int slot, const Basis *basis, const double *box) {
  EACH(j, STATES) {
    double column[STATES] = {0};
    column[j] = box[j];
    convert(basis, 1, column);
    EACH(i, STATES) z->columns[CHANNELS + j][i][slot] = column[i];
  }
}

/* Takes a free slot for `scale` times the disturbance's columns. */
static int add_slot(Zonotope *z, double time, double scale, double channels[][STATES]) {
  int slot = z->order[z->used++];
  z->born[slot] = time, z->reached = z->used > z->reached ? z->used : z->reached;
  EACH(c, CHANNELS) EACH(i, STATES) z->columns[c][i][slot] = scale * channels[c][i];
  return slot;
}

static void pin(Zonotope *z, double scale, const double *segment) {
  EACH(i, STATES) z->columns[PINNED][i][z->pinned] = scale * segment[i];
  z->pinned++;
}

/* Writes a disc or a segment as a times its elder, b times its younger and a rest. It then lies in those two, grown by
 * |a| and |b|, plus a box. Any a and b are sound; these are the least squares. */
static inline void fold(Zonotope *z, const int *slots, int first, int width, const double *weights, const Basis *basis,
                        double *box) {
  double p = TINY, q = 0, r = TINY, u = 0, v = 0;
  EACH(c, width) UNROLLED(i, STATES) {
    const double *row = z->columns[first + c][i];
    double elder = row[slots[0]], own = row[slots[1]], younger = row[slots[2]];
    double e = weights[i] * elder, y = weights[i] * younger;
    p += e * elder, q += e * younger, r += y * younger, u += e * own, v += y * own;
  }
  double scale = 1 / (p * r * (1 + 1e-9) - q * q), a = (u * r - v * q) * scale, b = (v * p - u * q) * scale;
  if (a < 0) a = 0, b = v / r;
  else if (b < 0) b = 0, a = u / p;
  EACH(c, width) {
    double rest[STATES];
    UNROLLED(i, STATES) {
      double *row = z->columns[first + c][i];
      rest[i] = row[slots[1]] - a * row[slots[0]] - b * row[slots[2]];
      row[slots[0]] *= 1 + fabs(a), row[slots[2]] *= 1 + fabs(b), row[slots[1]] = 0;
    }
    convert(basis, -1, rest);
    UNROLLED(i, STATES) box[i] += fabs(rest[i]);
  }
}

/* Frees slots until two are free, where they lie densest for their age. What is left over is added to `box`. */
static void thin(Zonotope *z, double now, double youth, const Basis *basis, double *box) {
  double weights[STATES];
  EACH(i, STATES) weights[i] = 1 / (z->axis[i] * z->axis[i] + 1e-18);
  while (z->used > SLOTS - 2) {
    int best = 1;
    double least = INFINITY;
    for (int j = z->used - 3; j > 0 && least > 0; --j) {
      double before = z->born[z->order[j - 1]], own = z->born[z->order[j]], after = z->born[z->order[j + 1]];
      double spread = (after - own) * (own - before) * (after - before), age = now - own + youth;
      if (spread < least * age * age) least = spread / (age * age), best = j;
    }
    const int *slots = z->order + best - 1, freed = slots[1];
    if (DISCS) fold(z, slots, 0, DISCS, weights, basis, box);
    for (int c = DISCS; c < COLUMNS; ++c) fold(z, slots, c, 1, weights, basis, box);
    memmove(z->order + best, z->order + best + 1, (--z->used - best) * sizeof(int));
    z->order[z->used] = freed;
  }
}
