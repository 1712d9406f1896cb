/* Taylor forms: running a program of program.py over a set of states.
 *
 * A form stands for centre + polynomial(e) + coefficients . symbols, give or take slack. Here e is the state's offset
 * within the set, and each symbol is an unknown that all forms share. For every state of the set there are symbols with
 * which every form holds its expression's exact value. What is undefined anywhere on the set becomes NaN.
 */

#define ROUNDING 0x1p-40 /* 8192 roundings, as a share of all the magnitudes that went into a result */
#define TINY 1e-100      /* covers underflow */
#define FAR 12           /* so many of its radii from 0, a distance is bounded well enough by the set's bounding box */

enum { GIVEN, SUM, PRODUCT, MAX, CHOOSE, HYPOT, SIGN, FLOOR, UNIT, SIN, COS, EXP, LOG, POWER, ATAN, TANH, ERF,
       DEVIATIONS, FLATTEN };
enum { LINEAR, QUADRATIC, CUBIC, DISTURBANCE_BALL, ERROR_BALL, SYMBOL, PARTS };
enum { OWN_SYMBOLS = 1 << 20 }; /* those that operations make are numbered from here */

typedef struct {
  double centre, slack;
  double bulk;      /* at least the sum of all magnitudes in it, over the set's bounding box */
  double low, high; /* limits known besides, as those of a saturation */
  /* Once measured: bounds on the symbols with the slack, on the terms of degree 1, 2 and 3, and on all of them. */
  double size[4], radius, spread; /* the spread is the radius over the bounding box */
  int measured;
  const int *edge; /* where each part begins among the program's terms */
} Form;

typedef struct {
  const int *code, *edges, *keys, *factors, *outputs;
  const double *numbers;
  double *given, *terms, *monomials;
  Form *forms;
  size_t form_count, variable_count, monomial_count, output_count, work;
} Program;

/* A set of offsets, symmetric about 0. Without `reach` it is the box `axis`. */
typedef struct Region {
  const double *axis;
  double (*reach)(const struct Region *, int count, const int *axes, const double *direction);
} Region;

/* Unlike fmin and fmax, these return `b` if either is NaN. */
static inline double least_of(double a, double b) { return a < b ? a : b; }
static inline double most_of(double a, double b) { return a > b ? a : b; }

static inline Form *output(const Program *p, int index) { return p->forms + p->outputs[index]; }
static inline int length(const Form *f) { return f->edge[PARTS] - f->edge[0]; }

static inline double weighed(const Program *p, const Form *f, int part) {
  double total = 0;
  for (int t = f->edge[part]; t < f->edge[part + 1]; ++t) total += fabs(p->terms[t]) * p->monomials[p->keys[t]];
  return total;
}

static inline double symbols_of(const Program *p, const Form *f, int part) {
  double total = 0;
  for (int t = f->edge[part]; t < f->edge[part + 1]; ++t)
    total += part == SYMBOL ? fabs(p->terms[t]) : p->terms[t] * p->terms[t];
  return part == SYMBOL || total == 0 ? total : sqrt(total);
}

/* Measure over the bounding box alone, which is cheap and often enough. */
static inline void skim(const Program *p, Form *f) {
  if (f->measured) return;
  double own = f->slack + symbols_of(p, f, DISTURBANCE_BALL) + symbols_of(p, f, ERROR_BALL) + symbols_of(p, f, SYMBOL);
  double linear = weighed(p, f, LINEAR), quadratic = weighed(p, f, QUADRATIC), cubic = weighed(p, f, CUBIC);
  double rest = linear + quadratic + cubic;
  f->size[0] = own + (ROUNDING * (fabs(f->centre) + own + rest) + TINY);
  f->size[1] = linear, f->size[2] = quadratic, f->size[3] = cubic;
  f->radius = f->spread = f->size[0] + rest;
  f->measured = 1;
}

static inline void measure(const Program *p, const Region *set, Form *f) {
  skim(p, f);
  int first = f->edge[LINEAR], count = f->edge[LINEAR + 1] - first;
  if (f->measured == 1 && count > 1 && set->reach && f->size[1] > 0) {
    f->size[1] = least_of(set->reach(set, count, p->keys + first, p->terms + first), f->size[1]);
    f->radius = f->size[0] + f->size[1] + f->size[2] + f->size[3];
  }
  f->measured = 2;
}

/* Of a measured form. */
static inline double lowest(const Form *f) { return most_of(f->low, f->centre - f->radius); }
static inline double highest(const Form *f) { return least_of(f->high, f->centre + f->radius); }

/* 1 or -1 if the form has that sign all over the set, and else 0. */
static int side_of(const Program *p, const Region *set, Form *f) {
  skim(p, f);
  if (!(fabs(f->centre) > f->radius)) measure(p, set, f);
  return (lowest(f) > 0) - (highest(f) < 0);
}

/* What an instruction does: it adds multiples of its sources' deviations to `centre`, give or take `noise`. */
typedef struct {
  double weight[3], centre, noise;
} Mixture;

static Mixture between(double low, double high) { return (Mixture){{0}, (low + high) / 2, (high - low) / 2}; }

/* The greater of a and b, or with a `sense` of -1 the lesser. Across the kink, it lies within `gap` of a blend. */
static Mixture kink(const Program *p, const Region *set, Form *f, Form *a, Form *b, Form *difference, double sense) {
  double side = sense * side_of(p, set, difference);
  if (side) {
    const Form *winner = side > 0 ? a : b;
    f->low = winner->low, f->high = winner->high;
    return (Mixture){{side > 0, side < 0}, winner->centre, 0};
  }
  measure(p, set, a), measure(p, set, b);
  f->low = sense > 0 ? most_of(lowest(a), lowest(b)) : least_of(lowest(a), lowest(b));
  f->high = sense > 0 ? most_of(highest(a), highest(b)) : least_of(highest(a), highest(b));
  double ahead = difference->radius + sense * difference->centre, behind = 2 * difference->radius - ahead;
  double share = ahead / (ahead + behind), gap = share * behind / 2;
  f->bulk = a->bulk + b->bulk + difference->radius;
  return (Mixture){{share, 1 - share}, share * a->centre + (1 - share) * b->centre + sense * gap, gap};
}

static Mixture choice(const Program *p, const Region *set, Form *f, Form *a, Form *b, Form *difference, Form *test) {
  int side = side_of(p, set, test);
  if (side) return (Mixture){{side > 0, side < 0}, side > 0 ? a->centre : b->centre, 0};
  measure(p, set, difference);
  f->bulk = a->bulk + b->bulk;
  double apart = fabs(difference->centre) + difference->radius;
  return (Mixture){{0.5, 0.5}, (a->centre + b->centre) / 2, apart / 2 + 0 * test->radius};
}

/* A norm is convex: it lies above a plane through 0, and most so at a corner of a rectangle around its arguments. */
static Mixture norm(const Program *p, const Region *set, Form *f, Form *a, Form *b) {
  skim(p, a), skim(p, b);
  double size = hypot(a->centre, b->centre);
  if (!(size > FAR * (a->radius + b->radius))) measure(p, set, a), measure(p, set, b);
  double x = size > TINY ? a->centre / size : 1, y = size > TINY ? b->centre / size : 0;
  double along = fabs(x) * a->radius + fabs(y) * b->radius, across = fabs(y) * a->radius + fabs(x) * b->radius;
  double tilt = least_of(1, size / along), near = size - along, far = size + along;
  double gap = most_of(hypot(near, across) - tilt * near, hypot(far, across) - tilt * far);
  f->low = 0, f->bulk = far + across;
  return (Mixture){{tilt * x, tilt * y}, tilt * size + gap / 2, gap / 2};
}

static double function_at(int op, double x, double power) {
  switch (op) {
    case EXP: return exp(x);
    case LOG: return log(x);
    case POWER: return power == -1 ? 1 / x : pow(x, power);
    case ATAN: return atan(x);
    case TANH: return tanh(x);
    default: return erf(x);
  }
}

/* The series' coefficients about c, and in term[4] a bound on the next one from `low` to `high`. */
static void expand(int op, double power, double c, double low, double high, double *term) {
  double nearest = most_of(0, most_of(low, -high)), at = op > COS ? function_at(op, c, power) : 0, s, d;
  switch (op) {
    case SIN:
    case COS:
      s = sin(c), d = cos(c), at = op == SIN ? s : d, d = op == SIN ? d : -s;
      term[1] = d, term[2] = -at / 2, term[3] = -d / 6;
      term[4] = least_of(1, fabs(at) + most_of(high - c, c - low) / 5) / 24;
      break;
    case EXP: term[1] = at, term[2] = at / 2, term[3] = at / 6, term[4] = exp(high) / 24; break;
    case LOG:
      term[1] = 1 / c, term[2] = -0.5 / (c * c), term[3] = 1 / (3 * c * c * c), term[4] = pow(low, -4) / 4;
      break;
    case POWER:
      term[1] = at * power / c, term[2] = term[1] * (power - 1) / (2 * c), term[3] = term[2] * (power - 2) / (3 * c);
      d = fabs(power * (power - 1) * (power - 2) * (power - 3)) / 24;
      term[4] = power == -1 ? fabs(term[3]) / nearest : d * pow(power < 4 ? low : high, power - 4);
      break;
    case ATAN:
      d = 1 / (1 + c * c), s = 1 / (1 + nearest * nearest);
      term[1] = d, term[2] = -c * d * d, term[3] = (c * c - 1. / 3) * d * d * d, term[4] = s * s / 4;
      break;
    case TANH:
      d = 1 / cosh(c), s = 1 / cosh(nearest);
      term[1] = d * d, term[2] = -at * d * d, term[3] = (at * at - 1. / 3) * d * d;
      term[4] = least_of(0.171, s * s / 3);
      break;
    default: /* by Cramer's bound on the Hermite polynomials */
      d = 1.1283791670955126 * exp(-c * c);
      term[1] = d, term[2] = -c * d, term[3] = (2 * c * c - 1) / 3 * d;
      term[4] = least_of(0.184, 0.355 * exp(-nearest * nearest / 2));
  }
  term[0] = at;
}

/* A smooth function of `a`, from the first `count` powers of its deviation. Over a wide range, just its own range. */
static Mixture series(const Program *p, const Region *set, Form *f, int op, double power, Form *a, int count) {
  measure(p, set, a);
  double low = lowest(a), high = highest(a), r = a->radius, term[5];
  int one_sided = op == LOG || (op == POWER && power != -1);
  if (!(low <= high) || (one_sided && low < 0) || (op == POWER && power < 0 && low <= 0 && high >= 0))
    return between(NAN, NAN);
  expand(op, power, a->centre, least_of(low, a->centre), most_of(high, a->centre), term);
  double bend = count < 2 ? term[2] * r * r / 2 : 0;
  double noise = fabs(bend) + ((count < 3 ? fabs(term[3]) : 0) + term[4] * r) * r * r * r;
  int valid = op != POWER || a->centre * low > 0;
  if (!valid || !(noise < 0.25 * fabs(term[1]) * r)) {
    double one = op > COS ? function_at(op, low, power) : -1, other = op > COS ? function_at(op, high, power) : 1;
    Mixture range = between(least_of(one, other), most_of(one, other));
    if (!valid || !(noise < range.noise)) return f->bulk = fabs(one) + fabs(other), range;
  }
  f->bulk = fabs(term[0]);
  return (Mixture){{term[1], term[2], term[3]}, term[0] + bend, noise};
}

/* Multiply the deviations of a and b. The pairs of terms that `code` lists are kept; return a bound on all else. */
static double multiply(const Program *p, const Region *set, Form *f, Form *a, Form *b, int degree, const int *code) {
  double noise = 0, *out = p->terms + f->edge[0];
  const double *left = p->terms + a->edge[0], *right = p->terms + b->edge[0];
  if (!length(a) || !length(b)) return f->bulk = a->bulk * b->bulk, a->slack * b->bulk + b->slack * a->bulk;
  measure(p, set, a), measure(p, set, b);
  for (int pairs = *code++; pairs--; code += 3) out[code[2]] += left[code[0]] * right[code[1]];
  double from[5] = {b->radius, 0, b->size[2] + b->size[3], b->size[3], 0}; /* b's terms from each degree on */
  from[1] = b->size[1] + from[2];
  noise = a->size[0] * b->radius;
  for (int i = 1; i <= 3; ++i) noise += a->size[i] * (b->size[0] + from[i < degree ? degree + 1 - i : 1]);
  f->bulk = a->spread * b->spread;
  return noise;
}

/* Copy the terms that stay, and bound the others: a square on one side, and other quadratics along linear forms. */
static Mixture flatten(const Program *p, const Region *set, Form *f, const Form *a, const int **cursor) {
  const int *code = *cursor, *keys = p->keys + a->edge[0];
  const double *from = p->terms + a->edge[0];
  Mixture m = {{0}, a->centre, a->slack};
  for (int count = *code++, i = 0; i < count; ++i) p->terms[f->edge[0] + i] = from[*code++];
  for (int count = *code++; count--; ++code) {
    double half = from[*code] * p->monomials[keys[*code]] / 2;
    m.centre += half, m.noise += fabs(half);
  }
  for (int count = *code++; count--; ++code)
    m.noise += fabs(from[*code]) * (a->edge[0] + *code < a->edge[CUBIC + 1] ? p->monomials[keys[*code]] : 1);
  for (int count; (count = *code++); code += 2 * count) {
    double direction[count], reach = 0, factor = set->axis[*code++];
    for (int i = 0; i < count; ++i) reach += fabs(direction[i] = from[code[i]]) * set->axis[code[count + i]];
    if (count > 1 && set->reach && reach > 0) reach = least_of(set->reach(set, count, code + count, direction), reach);
    m.noise += factor * reach;
  }
  f->low = a->low, f->high = a->high, f->bulk = a->bulk;
  *cursor = code;
  return m;
}

static inline void pass_limits(Form *f, const Form *a, double offset, double bulk, double weight) {
  double low = weight * (weight > 0 ? a->low : a->high), high = weight * (weight > 0 ? a->high : a->low);
  if (low > -INFINITY) f->low = offset + low - ROUNDING * (bulk + fabs(low));
  if (high < INFINITY) f->high = offset + high + ROUNDING * (bulk + fabs(high));
}

static inline void add(const Program *p, Form *f, double weight, const Form *source, const int *places) {
  if (weight == 0) return;
  const double *restrict from = p->terms + source->edge[0];
  double *restrict to = p->terms + f->edge[0];
  _Pragma("GCC unroll 4") for (int t = 0, count = length(source); t < count; ++t) to[places[t]] += weight * from[t];
  f->slack += fabs(weight) * source->slack;
  f->bulk += fabs(weight) * (source->measured ? source->spread : source->bulk);
}

static void evaluate(const Program *p, const Region *set) {
  memset(p->terms, 0, p->edges[p->form_count * PARTS] * sizeof(double));
  memcpy(p->monomials, set->axis, p->variable_count * sizeof(double));
  const int *code = p->code, *factor = p->factors;
  for (size_t k = p->variable_count; k < p->monomial_count; ++k, factor += 2)
    p->monomials[k] = p->monomials[factor[0]] * set->axis[factor[1]];

  for (Form *forms = p->forms, *f = forms; f < forms + p->form_count; ++f) {
    const int op = code[0], own = code[1], count = code[3], *sources = code + 5, *others = sources + count;
    const int *places = others + code[4];
    const double *numbers = p->numbers + code[2];
    code = places;
    for (int i = 0; i < count; ++i) code += length(forms + sources[i]);
    f->edge = p->edges + (f - forms) * PARTS;
    f->slack = f->bulk = 0, f->measured = 0, f->low = -INFINITY, f->high = INFINITY;
    Form *a = forms + (op == GIVEN || places == sources ? 0 : *sources), *b = forms + (count > 1 ? sources[1] : 0);
    Mixture m = {{0}, 0, 0};
    const double *weights = m.weight;
    switch (op) {
      case GIVEN: {
        const double *given = p->given + *others;
        f->centre = given[0], f->slack = given[1];
        memcpy(p->terms + f->edge[0], given + 2, length(f) * sizeof(double));
        skim(p, f);
        f->bulk = fabs(f->centre) + f->spread;
        continue;
      }
      case SUM:
        m.centre = numbers[0], f->bulk = numbers[1], weights = numbers + 2;
        for (int i = 0; i < count; ++i) {
          m.centre += weights[i] * forms[sources[i]].centre;
          f->bulk += fabs(weights[i] * forms[sources[i]].centre);
        }
        if (count == 1) pass_limits(f, a, numbers[0], numbers[1], *weights);
        break;
      case PRODUCT:
      case DEVIATIONS:
        a = forms + others[0], b = forms + others[1];
        m.noise = multiply(p, set, f, a, b, others[2], code);
        code += 1 + 3 * *code;
        if (op == PRODUCT) m.weight[0] = b->centre, m.weight[1] = a->centre, m.centre = a->centre * b->centre;
        break;
      case MAX: m = kink(p, set, f, a, b, forms + *others, *numbers); break;
      case CHOOSE: m = choice(p, set, f, a, b, forms + others[0], forms + others[1]); break;
      case HYPOT: m = norm(p, set, f, a, b); break;
      case SIGN: m.centre = side_of(p, set, a), m.noise = !m.centre + 0 * a->radius; break;
      case FLOOR: measure(p, set, a), m = between(floor(lowest(a)), floor(highest(a))); break;
      case UNIT: measure(p, set, a), m = a->radius < 1 ? (Mixture){{1}, a->centre, 0} : between(-1, 1); break;
      case FLATTEN: m = flatten(p, set, f, a, &code); break;
      default: m = series(p, set, f, op, *numbers, a, count);
    }
    for (int i = 0; i < count; places += length(forms + sources[i++]))
      add(p, f, weights[i], forms + sources[i], places);
    f->centre = m.centre;
    f->bulk += fabs(m.centre) + m.noise;
    if (own) p->terms[f->edge[PARTS] - 1] = m.noise;
    else f->slack += m.noise;
    f->slack += ROUNDING * f->bulk + TINY;
  }
}
