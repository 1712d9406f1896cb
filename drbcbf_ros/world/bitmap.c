/* Square bitmaps of cells, and drawing on them. Coordinates are in cells, from the window's corner. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define SIDE 512
#define WORDS (SIDE / 64)
#define ROUNDING 1e-6 /* [cells] added to every margin; far more than the arithmetic can lose */

typedef uint64_t Word;
typedef Word Bitmap[SIDE][WORDS];
typedef struct { int left, right, bottom, top; } Cells; /* inclusive, and empty if the ends cross */

static inline double lesser(double a, double b) { return a < b ? a : b; }
static inline double greater(double a, double b) { return a > b ? a : b; }

/* The first and last cell that [low, high] touches. Either may be just outside the window. */
static inline int first_cell(double low) { return (int)lesser(greater(low, 0), SIDE); }
static inline int last_cell(double high) { return (int)lesser(greater(high + 1, 0), SIDE) - 1; }

static inline Cells cells_around(double x, double y, double half_width, double half_height) {
  return (Cells){first_cell(x - half_width), last_cell(x + half_width), first_cell(y - half_height),
                 last_cell(y + half_height)};
}

static inline int is_set(Bitmap map, double x, double y) {
  return x >= 0 && x < SIDE && y >= 0 && y < SIDE && map[(int)y][(int)x >> 6] >> ((int)x & 63) & 1;
}

/* The bits of one word that lie in columns left to right. */
static inline Word span(int word, int left, int right) {
  Word from = word == left >> 6 ? ~(Word)0 << (left & 63) : ~(Word)0;
  return word == right >> 6 ? from & ~(Word)0 >> (63 - (right & 63)) : from;
}

#define EACH_WORD(cells, statement)                                                        \
  if (cells.left <= cells.right)                                                         \
    for (int word = cells.left >> 6; word <= cells.right >> 6; word++) {               \
      Word bits = span(word, cells.left, cells.right);                               \
      for (int row = cells.bottom; row <= cells.top; row++) statement;               \
    }

static inline void set_cells(Bitmap map, Cells cells) { EACH_WORD(cells, map[row][word] |= bits) }
static inline void clear_cells(Bitmap map, Cells cells) { EACH_WORD(cells, map[row][word] &= ~bits) }

static inline int all_set(Bitmap map, Cells cells) {
  EACH_WORD(cells, if (~map[row][word] & bits) return 0)
  return 1;
}

/* Keep only the cells whose eight neighbours are set. Nothing is set outside the window. */
static void erode(Bitmap map) {
  Word below[WORDS] = {0}, here[WORDS] = {0};
  for (int row = 0; row <= SIDE; row++)
    for (int word = 0; word < WORDS; word++) {
      Word above = 0;
      if (row < SIDE) {
        Word *line = map[row], left = word ? line[word - 1] >> 63 : 0;
        Word right = word + 1 < WORDS ? line[word + 1] << 63 : 0;
        above = line[word] & (line[word] << 1 | left) & (line[word] >> 1 | right);
      }
      if (row) map[row - 1][word] = below[word] & here[word] & above;
      below[word] = here[word];
      here[word] = above;
    }
}

/* Move the window right by whole words and up by whole rows. What comes into it is clear. */
static void slide(Bitmap map, Bitmap scratch, int64_t words, int64_t rows) {
  memcpy(scratch, map, sizeof(Bitmap));
  for (int row = 0; row < SIDE; row++)
    for (int word = 0; word < WORDS; word++) {
      int64_t from_row = row + rows, from_word = word + words;
      int kept = from_row >= 0 && from_row < SIDE && from_word >= 0 && from_word < WORDS;
      map[row][word] = kept ? scratch[from_row][from_word] : 0;
    }
  memset(scratch, 0, sizeof(Bitmap));
}

/* A polygon being drawn, corner by corner. Both bitmaps are clear between polygons. */
typedef struct {
  Bitmap crossings; /* where an edge crosses the middle of a row */
  Bitmap border;    /* the cells within an edge's margin */
  double x, y;
  int bottom, top;
} Pen;

static void start_at(Pen *pen, double x, double y) {
  pen->x = x, pen->y = y;
  pen->bottom = SIDE, pen->top = -1;
}

static inline void line_to(Pen *pen, double x, double y, double margin) {
  int rising = y > pen->y;
  double x0 = rising ? pen->x : x, y0 = rising ? pen->y : y, x1 = rising ? x : pen->x, y1 = rising ? y : pen->y;
  pen->x = x, pen->y = y;
  margin += ROUNDING;
  int bottom = first_cell(y0 - margin), top = last_cell(y1 + margin);
  if (bottom < pen->bottom) pen->bottom = bottom;
  if (top > pen->top) pen->top = top;

  /* The whole of a flat or short edge counts in each of its rows. */
  double slope = y1 - y0 > ROUNDING ? (x1 - x0) / (y1 - y0) : 0;
  if (slope == 0 || fabs(x1 - x0) < 0.5 || y1 - y0 < 0.5)
    set_cells(pen->border,
                (Cells){first_cell(lesser(x0, x1) - margin), last_cell(greater(x0, x1) + margin), bottom, top});
  else
    for (int row = bottom; row <= top; row++) {
      double a = x0 + slope * greater(row - margin - y0, 0), b = x0 + slope * (lesser(row + 1 + margin, y1) - y0);
      set_cells(pen->border,
                    (Cells){first_cell(lesser(a, b) - margin), last_cell(greater(a, b) + margin), row, row});
    }
  for (int row = last_cell(y0 - 0.5) + 1, last = last_cell(y1 - 0.5); row <= last; row++) {
    int column = first_cell(x0 + slope * (row + 0.5 - y0));
    if (column < SIDE) pen->crossings[row][column >> 6] ^= (Word)1 << (column & 63);
  }
}

/* Lift one row of a closed polygon: the cells that lie wholly inside it, further than its margin from every edge. */
static inline void lift_row(Pen *pen, int row, Word inside[WORDS]) {
  Word carry = 0;
  for (int word = 0; word < WORDS; word++) {
    Word odd = pen->crossings[row][word];
    if (odd) odd ^= odd << 1, odd ^= odd << 2, odd ^= odd << 4, odd ^= odd << 8, odd ^= odd << 16, odd ^= odd << 32;
    odd ^= carry;
    carry = -(odd >> 63);
    inside[word] = odd & ~pen->border[row][word];
    pen->crossings[row][word] = pen->border[row][word] = 0;
  }
}

/* Whether a point is inside a polygon, by the even-odd rule. */
EXPORT int encloses(const double *corners, int count, double x, double y) {
  int inside = 0;
  for (int i = 0, j = count - 1; i < count; j = i++) {
    const double *a = corners + 2 * i, *b = corners + 2 * j;
    if ((a[1] > y) != (b[1] > y)) inside ^= x < a[0] + (b[0] - a[0]) * (y - a[1]) / (b[1] - a[1]);
  }
  return inside;
}
