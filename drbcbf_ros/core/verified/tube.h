/* What the verified loop asks of a tube. The source is: STATES and INPUTS, nearest.c, this file, the tube, verify.c.
 *
 * A tube defines `struct Tube`, its values and work space, and `struct Known`, a set that holds the true state at one
 * sample. Times count from that sample. A NaN in a bound refuses the command.
 */

typedef struct Tube Tube;
typedef struct Known Known;

enum { MOST_PHASES = 8 };

/* Before `until`, and after the phase before it, the input lies in the hull of this box and the backup law's command. */
typedef struct {
  double until, low[INPUTS], high[INPUTS];
} Phase;

/* All that the input may do. The boxes shrink from phase to phase, and after the last the backup law acts for ever. */
typedef struct {
  int count;
  Phase phases[MOST_PHASES + 1];
} Plan;

/* Whether a plan allows all that another does. */
static inline int holds(const Plan *outer, const Plan *inner) {
  const Phase *wide = outer->phases;
  for (const Phase *phase = inner->phases; phase < inner->phases + inner->count; ++phase) {
    while (wide < outer->phases + outer->count && !(wide->until >= phase->until)) ++wide;
    if (wide == outer->phases + outer->count) return 0;
    for (int i = 0; i < INPUTS; ++i)
      if (!(wide->low[i] <= phase->low[i] && phase->high[i] <= wide->high[i])) return 0;
  }
  return 1;
}

/* The QP's rows, each with the constraint that it stands for, or -1, and its time along the backup flow. */
typedef struct {
  size_t count, capacity;
  double *rows, *labels;
  const double *lower, *upper; /* a box around the input set */
  double *aim;                 /* the QP's target: the primary command, unless the tube knows a way to steer */
} Rows;

/* Keeps a row unless every input meets it. One that finds no room is lost, which can only cost a refusal. */
static inline void add_row(Rows *rows, const double *row, int constraint, double tau) {
  double least = row[INPUTS];
  for (int i = 0; i < INPUTS; ++i) least += row[i] * (row[i] > 0 ? rows->lower[i] : rows->upper[i]);
  if (least >= 0 || rows->count == rows->capacity) return;
  for (int i = 0; i < WIDTH; ++i) rows->rows[rows->count * WIDTH + i] = row[i];
  rows->labels[2 * rows->count] = constraint, rows->labels[2 * rows->count + 1] = tau;
  rows->count++;
}

/* Sets `known` to what the sample alone says, and `backup` to u_b there. Returns the smallest h at the sample. */
static double tube_measure(Tube *tube, const double *sample, Known *known, double *backup);

/* Narrows `known` by where `before` can have gone in `elapsed` seconds of `past`, and returns -1. If they exclude each
 * other it leaves `known` alone, and returns the index of a state that is off, by `size`. */
static int tube_carry(Tube *tube, const Known *before, const Plan *past, double elapsed, Known *known, double *size);

/* Only for a tube that defines FEEDBACK, since its backup law reads the state. At each timed sample, `tube_resume` may
 * take over from what was known `before`, which is NULL at the first, and change `backup`. `tube_commit` ends a tick. */
static void tube_resume(Tube *tube, const Known *before, Known *known, double *backup);
static void tube_commit(Tube *tube, Known *known);

/* Likewise. Between ticks, `tube_prepare` may bound a plan that is likely to hold those of the next ticks. */
static void tube_prepare(Tube *tube, const Known *known, const Plan *plan);

/* Adds the DR-bCBF rows. `plan` holds the commands in flight and no new one. If the tube finds that plan's bounds on
 * the way, it writes them and returns 1. The rows only propose, so nothing rests on them. */
static int tube_propose(Tube *tube, const Known *known, const Plan *plan, const double *primary, Rows *rows,
                        double *bounds);

/* For each constraint, a lower bound from now on for ever, over all that `known` and `plan` allow. With `levels` it may
 * stop at the first bound that falls below its level; only then may the others be left unfinished. */
static void tube_bound(Tube *tube, const Known *known, const Plan *plan, const double *levels, double *bounds);
