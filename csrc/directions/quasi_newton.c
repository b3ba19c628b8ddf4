/* Limited-memory BFGS (Nocedal, Math. Comp. 35, 1980) within a face, in each variable's own units.
 * The stored pairs are restricted to the face whenever it changes, which is exact for the steps
 * that lay in it and a fair guess for the others. A measured model replaces them with its axes. */
#include "directions/direction.h"
#include "kernels/sweep.h"

/* Many pairs save evaluations, and are cheap until they fall out of the cache. */
enum { MOST_PAIRS = 24, FEWER_PAIRS = 8, CACHED_VARIABLES = 1000, MOST_BLOCKINGS = 3 };

/* A loop's ragged end costs as much as the rest of so short a vector, so these are padded with
 * zeros. A longer one could then be summed in another order. */
enum { LONGEST_PADDED = 28 };

/* V_PUT, with the zeros that V_GET gives beyond the end. */
#define PUT_PADDED(array, value) v_store((array) + i, value)

/* As many as have room for their addresses in registers. */
enum { PAIRS_PER_PASS = 4 };

/* The pairs' own units replace the known ones if they fit the pairs this much better. */
#define BETTER_FIT 0.7

/* An axis is flat only by a balance of all its variables, and is useless once the face has cut this
 * share off it. */
#define AXIS_SLIP 1e-3

/* A pair is rounding once the face has cut its step to this share, or its bend has cancelled to
 * this share of its terms. */
#define LEAST_STEP 1e-6
#define LEAST_BEND 1e-10

/* A nearly flat pair can ask for an absurd step, so none is longer than this many times x. */
#define LONGEST_STEP 1e3

/* A diagonal alone is trusted for this many times the first step. */
#define TRUSTED_DIAGONAL 1e3

typedef struct {
    double *step, *change;
    double inverse_bend; /* 0 once it has lost its positive curvature */
    bool is_axis;
} pair;

typedef struct {
    const pg_problem *problem;
    pg_units *units;
    const pg_model *model;
    int64_t length; /* of its vectors, with any padding */
    int capacity, count, newest;
    pair pairs[MOST_PAIRS];
    const pair *usable[MOST_PAIRS]; /* those with positive curvature on the face, newest first */
    int usable_count;
    int unrestricted; /* how many of the newest pairs are not yet restricted to the face */
    int unbent;       /* how many of those still lack the boundary's curvature */
    bool curved;      /* the last face was */
    uint64_t signature;
    double *direction, *unit, *work;
} quasi_newton;

static void *create(const pg_resources *resources) {
    const pg_problem *problem = resources->problem;
    pg_arena *arena = resources->arena;
    quasi_newton *self = problem->quadratic ? NULL : pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    self->problem = problem;
    self->units = resources->units;
    self->model = resources->model;
    self->length = problem->n <= LONGEST_PADDED ? pg_padded(problem->n) : problem->n;
    self->capacity = problem->n <= CACHED_VARIABLES ? MOST_PAIRS : FEWER_PAIRS;
    double **vectors[3 + 2 * MOST_PAIRS] = {&self->direction, &self->unit, &self->work};
    size_t count = 3;
    for (int slot = 0; slot < self->capacity; slot++) {
        vectors[count++] = &self->pairs[slot].step;
        vectors[count++] = &self->pairs[slot].change;
    }
    pg_vectors(arena, pg_padded(problem->n), vectors, count);
    return self;
}

static void reset(void *context) {
    quasi_newton *self = context;
    self->count = self->newest = self->unrestricted = self->unbent = 0;
    self->signature = 0;
    self->curved = false;
}

static const pair *add_pair(quasi_newton *self, bool is_axis) {
    self->newest = self->newest + 1 < self->capacity ? self->newest + 1 : 0;
    self->pairs[self->newest].is_axis = is_axis;
    self->count += self->count < self->capacity;
    self->unrestricted += self->unrestricted < self->capacity;
    return &self->pairs[self->newest];
}

static void learn(void *context, const pg_lesson *lesson) {
    quasi_newton *self = context;
    int64_t n = self->problem->n;
    int64_t axes = lesson->measured ? pg_model_axis_count(self->model) : 0;
    double bend = lesson->step->move.bend;
    /* A step without curvature shows that the pairs come from more curved ground. */
    if (axes > 0 || (bend == 0 && !self->problem->differenced && !self->curved))
        reset(self);
    for (int64_t k = axes > self->capacity ? axes - self->capacity : 0; k < axes; k++) {
        const double *step, *image;
        if (!pg_model_axis(self->model, k, &step, &image))
            continue;
        const pair *added = add_pair(self, true);
        PG_EACH(n, {
            PUT_PADDED(added->step, V_GET(step));
            PUT_PADDED(added->change, V_GET(image));
        });
    }
    if (bend > 0 || self->curved) {
        const pair *added = add_pair(self, false);
        self->unbent += self->unbent < self->capacity;
        const pg_point from = *lesson->from, to = *lesson->to;
        PG_EACH(n, {
            PUT_PADDED(added->step, v_sub(V_GET(to.x), V_GET(from.x)));
            PUT_PADDED(added->change, v_sub(V_GET(to.g), V_GET(from.g)));
        });
    }
}

PG_INLINE double weighted_max(int64_t n, const double *x, const double *weights) {
    pg_vec largest = v_zero();
    PG_EACH(n, largest = v_max(v_mul(v_abs(V_GET(x)), V_GET(weights)), largest););
    return v_largest(largest);
}

/* Restricts a pair's step to the face, and tells whether it is still of use. */
PG_INLINE bool restrict_step(const quasi_newton *self, const pg_face *face, int64_t n,
                             const pair *cut) {
    double *inverse_unit = self->unit, *work = self->work;
    double before = weighted_max(n, cut->step, inverse_unit);
    if (cut->is_axis)
        pg_copy(n, cut->step, work);
    pg_face_restrict_padded(face, n, cut->step);
    if (!cut->is_axis)
        return weighted_max(n, cut->step, inverse_unit) > LEAST_STEP * before;
    pg_subtract(n, work, cut->step, work);
    return weighted_max(n, work, inverse_unit) < AXIS_SLIP * before;
}

PG_INLINE void restrict_pair(quasi_newton *self, const pg_face *face, int64_t n, pair *cut,
                             bool unbent) {
    double *step = cut->step, *change = cut->change;
    bool survives = true;
    if (face->dimension < face->n) {
        survives = restrict_step(self, face, n, cut);
        if (!survives)
            pg_fill(n, 0, step);
        if (unbent && face->curved)
            pg_face_add_bend(face, step, change);
        /* Removing the rows' part too would smear one stiff variable's change over all. */
        pg_multiply(n, change, face->free, change);
    }
    double bend = pg_dot(n, step, change);
    survives &= bend > LEAST_BEND * pg_dot_magnitude(n, step, change) && bend > DBL_MIN;
    cut->inverse_bend = survives ? 1 / bend : 0;
}

PG_INLINE void restrict_pairs(quasi_newton *self, const pg_face *face, int64_t n) {
    int stale =
        face->signature == self->signature && !face->curved ? self->unrestricted : self->count;
    int usable = 0;
    if (face->dimension < face->n)
        PG_EACH(n, V_PUT(self->unit, v_div(v_splat(1), V_GET(face->unit))););
    for (int age = 0; age < self->count; age++) {
        pair *each = &self->pairs[self->newest - age + (age > self->newest ? self->capacity : 0)];
        if (age < stale)
            restrict_pair(self, face, n, each, age < self->unbent);
        self->usable[usable] = each;
        usable += each->inverse_bend != 0;
    }
    self->usable_count = usable;
    self->signature = face->signature;
    self->curved = face->curved;
    self->unrestricted = self->unbent = 0;
}

/* Adds the squares of some pairs, each over its bend, in one pass over the sums. */
PG_INLINE void add_squares(int64_t n, const pair *const *pairs, int count, double *steps,
                           double *changes) {
    pair own[PAIRS_PER_PASS]; /* which the stores cannot alias */
    for (int k = 0; k < count; k++)
        own[k] = *pairs[k];
    PG_EACH(n, {
        pg_vec step_sum = V_GET(steps), change_sum = V_GET(changes);
        for (int k = 0; k < count; k++) {
            pg_vec weight = v_splat(own[k].inverse_bend);
            pg_vec step = V_GET(own[k].step), change = V_GET(own[k].change);
            step_sum = v_fma(v_mul(weight, step), step, step_sum);
            change_sum = v_fma(v_mul(weight, change), change, change_sum);
        }
        V_PUT(steps, step_sum);
        V_PUT(changes, change_sum);
    });
}

/* Finds each variable's own ratio of step to change in gradient, and returns whether those units
 * fit the pairs far better than the face's. */
PG_INLINE bool find_own_units(quasi_newton *self, const pg_face *face, int64_t n) {
    double *steps = self->work, *changes = self->unit;
    int done = 0;
    if (self->usable_count < 2)
        return false;
    pg_fill(n, 0, steps);
    pg_fill(n, 0, changes);
    for (; done + PAIRS_PER_PASS <= self->usable_count; done += PAIRS_PER_PASS)
        add_squares(n, self->usable + done, PAIRS_PER_PASS, steps, changes);
    for (; done < self->usable_count; done++)
        add_squares(n, self->usable + done, 1, steps, changes);
    pg_vec misfit = v_zero(), step_squares = v_zero(), change_squares = v_zero();
    PG_EACH(n, {
        pg_vec step = v_sqrt(V_GET(steps)), change = v_sqrt(V_GET(changes));
        pg_vec unit = v_select(v_first(face->n - i), V_GET(face->unit), v_splat(1));
        V_PUT(steps, step);
        V_PUT(changes, change);
        misfit = v_fma(step, change, misfit);
        step_squares = v_fma(v_div(step, unit), v_div(step, unit), step_squares);
        change_squares = v_fma(v_mul(change, unit), v_mul(change, unit), change_squares);
    });
    double step_norm = sqrt(v_sum(step_squares)), change_norm = sqrt(v_sum(change_squares));
    if (!(v_sum(misfit) < BETTER_FIT * step_norm * change_norm))
        return false;
    pg_vec common = v_splat(sqrt(step_norm) / sqrt(change_norm));
    PG_EACH(n, {
        pg_vec step = V_GET(steps), change = V_GET(changes);
        V_PUT(self->unit,
              v_select(v_less(v_zero(), v_mul(step, change)), v_div(v_sqrt(step), v_sqrt(change)),
                       v_mul(common, V_GET(face->unit))));
    });
    return pg_all_finite(face->n, self->unit);
}

/* Multiplies d by the guess at the inverse Hessian that the pairs then correct: pg_face_ascent,
 * scaled to fit the newest pair. */
PG_INLINE void apply_first_guess(quasi_newton *self, const pg_face *face, int64_t n, double *d) {
    const pair *newest = self->usable[0];
    double *ascent = self->work, scale = pg_unit_scale(pg_norm_max(n, newest->change));
    pg_face_ascent(face, n, scale, newest->change, ascent);
    pg_face_ascent(face, n, scale, d, d);
    pg_scale(n, 1 / newest->inverse_bend / pg_dot(n, newest->change, ascent), d, d);
}

/* With no pairs yet, a short step in the variables' units measures the curvature. Without units the
 * gradient's own step does the same. */
static pg_reason probe_in_units(quasi_newton *self, const pg_site *site) {
    const pg_face *face = site->face;
    const double *unit = pg_units_at(self->units, site->here);
    int64_t n = face->n;
    double *d = self->direction, size = pg_ratio_max(n, site->here->x, face->unit);
    if (!unit || (size == 0 && !pg_units_are_measured(self->units)))
        return PG_DECLINED;
    double scale = pg_unit_scale(pg_norm_max(n, face->reduced));
    pg_face_ascent(face, self->length, -scale, face->reduced, d);
    double length = PG_FIRST_STEP * size / pg_ratio_max(n, d, face->unit);
    if (pg_units_are_measured(self->units)) { /* then the diagonal gives the length */
        double root = pg_ratio_norm(n, d, unit);
        length = pg_min(size > 0 ? TRUSTED_DIAGONAL * length : INFINITY,
                        -pg_dot(n, face->reduced, d) / root / root);
    }
    pg_scale(n, length, d, d);
    return PG_OK;
}

/* The two loops of the recursion, in place. */
PG_INLINE void apply_inverse(quasi_newton *self, const pg_face *face, int64_t n, double *d) {
    const pair *const *pairs = self->usable;
    int oldest = self->usable_count - 1;
    double weights[MOST_PAIRS];
    weights[0] = pg_dot(n, pairs[0]->step, d) * pairs[0]->inverse_bend;
    for (int k = 1; k <= oldest; k++)
        weights[k] =
            pairs[k]->inverse_bend *
            pg_add_scaled_then_dot(n, d, -weights[k - 1], pairs[k - 1]->change, pairs[k]->step);
    pg_add_scaled(n, d, -weights[oldest], pairs[oldest]->change, d);
    apply_first_guess(self, face, n, d);
    double back = pg_dot(n, pairs[oldest]->change, d) * pairs[oldest]->inverse_bend;
    for (int k = oldest; k > 0; k--)
        back =
            pairs[k - 1]->inverse_bend *
            pg_add_scaled_then_dot(n, d, weights[k] - back, pairs[k]->step, pairs[k - 1]->change);
    pg_add_scaled(n, d, weights[0] - back, pairs[0]->step, d);
}

PG_INLINE pg_reason find_direction_of(quasi_newton *self, const pg_site *site, int64_t n) {
    pg_face *face = site->face;
    double *d = self->direction;
    restrict_pairs(self, face, n);
    if (self->usable_count == 0)
        return probe_in_units(self, site);
    if (find_own_units(self, face, n))
        pg_face_rescale(face, self->unit);
    pg_scale(n, -1, face->reduced, d);
    apply_inverse(self, face, n, d);
    pg_face_restrict_padded(face, n, d);
    double length = pg_norm_max(n, d);
    double longest = LONGEST_STEP * pg_max(pg_norm_max(face->n, site->reach), self->problem->unit);
    if (length > longest)
        pg_scale(n, longest / length, d, d);
    return PG_OK;
}

/* The shortest vectors spend more on their loops than in them, so their lengths are compiled in. */
static pg_reason find_direction(quasi_newton *self, const pg_site *site) {
    switch (self->length) {
    case PG_LANES:
        return find_direction_of(self, site, PG_LANES);
    case 2 * PG_LANES:
        return find_direction_of(self, site, 2 * PG_LANES);
    case 3 * PG_LANES:
        return find_direction_of(self, site, 3 * PG_LANES);
    case 4 * PG_LANES:
        return find_direction_of(self, site, 4 * PG_LANES);
    default:
        return find_direction_of(self, site, self->length);
    }
}

static pg_reason propose(void *context, const pg_site *site, pg_proposal *proposal) {
    quasi_newton *self = context;
    pg_face *face = site->face;
    const double *x = site->here->x;
    double *d = self->direction;
    if (!(pg_norm_max(self->length, face->reduced) > 0))
        return PG_DECLINED;
    PG_TRY(find_direction(self, site));
    /* The direction can run into constraints that the gradient had let go. In a box, dropping those
     * entries only steepens the descent. */
    if (self->problem->set->separable) {
        if (pg_face_block(face, x, d))
            pg_face_restrict_padded(face, self->length, d);
    } else {
        for (int round = 0; round < MOST_BLOCKINGS && pg_face_block(face, x, d); round++)
            PG_TRY(find_direction(self, site));
    }
    double slope = pg_dot(face->n, face->reduced, d);
    proposal->course = (pg_course){d, NULL, face, slope, NAN, .may_lengthen = self->count > 0};
    return slope < 0 && slope > -INFINITY ? PG_OK : PG_DECLINED;
}

const pg_direction pg_quasi_newton = {PG_STEP_QUASI_NEWTON, true, create, reset, propose, learn};
