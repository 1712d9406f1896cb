/* Square bitmaps of cells, and drawing on them. Coordinates are in cells, from the window's corner. */

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define EXPORT __attribute__((visibility("default")))
#define SIDE 512
#define WORDS (SIDE / 64)
#define ROUNDING 1e-6 /* [cells] added to every margin; far more than the arithmetic can lose */

typedef uint64_t Word;
typedef Word Bitmap[SIDE][WORDS];
typedef struct { int left, right, bottom, top; } Cells; /* inclusive, and empty if the ends cross */

INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double greater(double a, double b) { return a > b ? a : b; }

/* The first and last cell that [low, high] touches. Either may be just outside the window. */
INLINE int first_cell(double low) { return (int)lesser(greater(low, 0), SIDE); }
INLINE int last_cell(double high) { return (int)lesser(greater(high + 1, 0), SIDE) - 1; }

INLINE Cells cells_around(double x, double y, double half_width, double half_height) {
  return (Cells){first_cell(x - half_width), last_cell(x + half_width), first_cell(y - half_height),
                 last_cell(y + half_height)};
}

INLINE int is_set(Bitmap map, double x, double y) {
  return x >= 0 && x < SIDE && y >= 0 && y < SIDE && map[(int)y][(int)x >> 6] >> ((int)x & 63) & 1;
}

/* The bits of one word that lie in columns left to right. */
INLINE Word span(int word, int left, int right) {
  Word from = word == left >> 6 ? ~(Word)0 << (left & 63) : ~(Word)0;
  return word == right >> 6 ? from & ~(Word)0 >> (63 - (right & 63)) : from;
}

#define EACH_WORD(cells, statement)                                                        \
  if (cells.left <= cells.right)                                                           \
    for (int word = cells.left >> 6; word <= cells.right >> 6; word++) {                   \
      Word bits = span(word, cells.left, cells.right);                                     \
      for (int row = cells.bottom; row <= cells.top; row++) statement;                     \
    }

INLINE void set_cells(Bitmap map, Cells cells) { EACH_WORD(cells, map[row][word] |= bits) }
INLINE void clear_cells(Bitmap map, Cells cells) { EACH_WORD(cells, map[row][word] &= ~bits) }

INLINE int all_set(Bitmap map, Cells cells) {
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
static void slide(Bitmap map, int64_t words, int64_t rows) {
  if (llabs(words) >= WORDS || llabs(rows) >= SIDE - 1) {
    memset(map, 0, sizeof(Bitmap));
    return;
  }
  Word *all = (Word *)map;
  int64_t by = rows * WORDS + words, kept = SIDE * WORDS - llabs(by);
  memmove(all + (by < 0 ? -by : 0), all + (by > 0 ? by : 0), kept * sizeof(Word));
  memset(all + (by < 0 ? 0 : kept), 0, llabs(by) * sizeof(Word));
  for (int word = words < 0 ? 0 : WORDS - words; word < (words < 0 ? -words : WORDS); word++)
    for (int row = 0; row < SIDE; row++) map[row][word] = 0;
}

/* A polygon being drawn, corner by corner. A cell is wholly inside it, and further than the margin from every side, if
 * it is no border cell and an odd number of its column's crossings are in the rows up to its own. Both bitmaps are
 * clear between polygons. */
typedef struct {
  Bitmap crossings, border;
  double x, y;
  int bottom, top;
} Pen;

static void start_at(Pen *pen, double x, double y) {
  pen->x = x, pen->y = y;
  pen->bottom = SIDE, pen->top = -1;
}

/* In one row: the border takes columns left to right, and the side crosses those between `from` and `to`. */
INLINE void stroke(Pen *pen, int row, int left, int right, int from, int to) {
  if ((left ^ right) >> 6 == 0 && (from ^ to) >> 6 == 0 && from < SIDE) {
    pen->border[row][left >> 6] |= ((Word)2 << (right & 63)) - ((Word)1 << (left & 63));
    pen->crossings[row][from >> 6] ^= (((Word)1 << (from & 63)) - 1) ^ (((Word)1 << (to & 63)) - 1);
    return;
  }
  Cells crossed = {from < to ? from : to, (from < to ? to : from) - 1, row, row};
  set_cells(pen->border, (Cells){left, right, row, row});
  EACH_WORD(crossed, pen->crossings[row][word] ^= bits)
}

INLINE void line_to(Pen *pen, double x, double y, double margin) {
  double y0 = lesser(pen->y, y), y1 = greater(pen->y, y), ends[2] = {pen->x, x};
  double x0 = ends[y < pen->y], x1 = ends[!(y < pen->y)];
  pen->x = x, pen->y = y;
  margin += ROUNDING;
  int bottom = first_cell(y0 - margin), top = last_cell(y1 + margin), from = first_cell(x0);
  if (bottom == SIDE) {
    pen->top = SIDE - 1;
    return;
  }
  top = top < 0 ? 0 : top; /* what is crossed below the window counts in its first row */
  pen->bottom = bottom < pen->bottom ? bottom : pen->bottom, pen->top = top > pen->top ? top : pen->top;

  /* A row's border holds the part of the side that is within the margin of that row. All of a flat side is. */
  double slope = (x1 - x0) / greater(y1 - y0, ROUNDING), least = lesser(x0, x1), most = greater(x0, x1);
  double a = x0 + slope * (bottom - margin - y0), b = x0 + slope * (bottom + 1 + margin - y0);
  if (y1 - y0 <= ROUNDING) a = x0, b = x1, slope = 0;
  double low = lesser(a, b), high = greater(a, b);
  if (least - margin >= 0 && most + margin < SIDE && y0 >= 0 && y1 + margin < SIDE)
    for (int row = bottom, end = x1; row <= top; row++, low += slope, high += slope, b += slope) {
      int to = greater(lesser(b, most), least); /* in this order, the compiler makes no branch of a limit */
      int left = lesser(greater(low, least), most) - margin, right = greater(lesser(high, most), least) + margin;
      to = row < top ? to : end;
      stroke(pen, row, left, right, from, to);
      from = to;
    }
  else
    for (int row = bottom; row <= top; row++, low += slope, high += slope, b += slope) {
      int to = first_cell(row < top || y1 + margin >= SIDE ? lesser(greater(b, least), most) : x1);
      int left = first_cell(lesser(greater(low, least), most) - margin);
      int right = last_cell(lesser(greater(high, least), most) + margin);
      stroke(pen, row, left <= right ? left : 64, left <= right ? right : 0, from, to);
      from = to;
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
