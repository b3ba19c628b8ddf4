/* Limited-memory BFGS within a face. The stored pairs are restricted to the face whenever it
 * changes, which is exact for the steps that lay in it and a fair guess for the others. */
#include "face/directions.h"
#include "sets/section.h"

void pg_quasi_newton_create(pg_quasi_newton *memory, int64_t n, pg_arena *arena) {
    /* Many pairs save evaluations, and are cheap until they fall out of the cache. */
    memory->capacity = n <= 1000 ? PG_MOST_PAIRS : 8;
    memory->steps = pg_allocate(arena, n, (size_t)memory->capacity * sizeof(double));
    memory->changes = pg_allocate(arena, n, (size_t)memory->capacity * sizeof(double));
    memory->scaling = pg_doubles(arena, n);
}

void pg_quasi_newton_reset(pg_quasi_newton *memory) {
    memory->count = memory->newest = memory->unrestricted = 0;
    memory->signature = 0;
}

void pg_quasi_newton_learn(const pg_solver *s, pg_quasi_newton *memory) {
    int64_t n = s->n;
    if (s->run.last_move.bend == 0)
        memory->count = memory->unrestricted = 0; /* the pairs come from more curved ground */
    if (!(s->run.last_move.bend > 0))
        return;
    int slot = memory->newest = (memory->newest + 1) % memory->capacity;
    memory->count += memory->count < memory->capacity;
    memory->unrestricted += memory->unrestricted < memory->capacity;
    pg_subtract(n, s->here.x, s->trial.x, memory->steps + slot * n);
    pg_subtract(n, s->here.g, s->trial.g, memory->changes + slot * n);
}

static int slot_of(const pg_quasi_newton *memory, int age) {
    return (memory->newest - age + memory->capacity) % memory->capacity;
}

/* A pair that loses its positive curvature gets a bend of zero, and is passed over. */
static void restrict_pairs(pg_solver *s, pg_quasi_newton *memory) {
    int64_t n = s->n;
    uint64_t signature = s->run.measure.face.signature;
    int stale = signature == memory->signature ? memory->unrestricted : memory->count;
    for (int age = 0; age < stale; age++) {
        int slot = slot_of(memory, age);
        double *step = memory->steps + slot * n, *change = memory->changes + slot * n;
        double before = pg_dot(n, step, step);
        if (s->run.measure.face.dimension < n) {
            pg_restrict(s, step);
            /* Removing the row's part would smear one stiff variable's change over all. */
            if (s->set->section)
                pg_multiply(n, change, s->set->section->free, change);
            else
                pg_restrict(s, change);
        }
        double bend = pg_dot(n, step, change);
        bool usable = bend > 1e-10 * pg_dot_magnitude(n, step, change) &&
                      pg_dot(n, step, step) > 1e-12 * before;
        memory->bends[slot] = usable ? bend : 0;
    }
    memory->signature = signature;
    memory->unrestricted = 0;
}

/* Writes each variable's own ratio of step to change in gradient, and returns whether those fit the
 * pairs far better than one ratio for all, as when the variables have different units. */
static bool find_scaling(pg_solver *s, pg_quasi_newton *memory, double common) {
    int64_t n = s->n;
    double *steps = s->work, *changes = memory->scaling;
    int used = 0;
    pg_fill(n, 0, steps);
    pg_fill(n, 0, changes);
    for (int age = 0; age < memory->count; age++) {
        int slot = slot_of(memory, age);
        if (memory->bends[slot] == 0)
            continue;
        pg_vec weight = v_splat(1 / memory->bends[slot]);
        PG_EACH(n, {
            pg_vec step = V_GET(memory->steps + slot * n),
                   change = V_GET(memory->changes + slot * n);
            V_PUT(steps, v_fma(v_mul(weight, step), step, V_GET(steps)));
            V_PUT(changes, v_fma(v_mul(weight, change), change, V_GET(changes)));
        });
        used++;
    }
    double common_misfit = sqrt(pg_sum(n, steps)) * sqrt(pg_sum(n, changes));
    pg_vec misfit = v_zero();
    PG_EACH(n, {
        pg_vec step = v_sqrt(V_GET(steps)), change = v_sqrt(V_GET(changes));
        pg_vec product = v_mul(step, change);
        misfit = v_add(misfit, product);
        V_PUT(memory->scaling,
              v_select(v_less(v_zero(), product), v_div(step, change), v_splat(common)));
    });
    return used > 1 && v_sum(misfit) < 0.7 * common_misfit;
}

/* Multiplies v by the scaling, then returns it to the face in the metric of that scaling. */
static void scale_within_face(const pg_solver *s, const double *scaling, double *v) {
    const pg_section *section = s->set->section;
    int64_t n = s->n;
    pg_multiply(n, v, scaling, v);
    if (section->row_weight == 0)
        return;
    pg_vec weight = v_zero();
    PG_EACH(n, {
        pg_vec normal = v_mul(V_GET(section->normal), V_GET(section->free));
        weight = v_fma(v_mul(normal, V_GET(scaling)), normal, weight);
    });
    if (!(v_sum(weight) > 0))
        return;
    pg_vec along = v_splat(-pg_dot(n, section->normal, v) / v_sum(weight));
    PG_EACH(n, {
        pg_vec normal = v_mul(V_GET(section->normal), V_GET(section->free));
        V_PUT(v, v_fma(along, v_mul(normal, V_GET(scaling)), V_GET(v)));
    });
}

/* Multiplies d by the guess at the inverse Hessian that the pairs then correct. */
static void apply_first_guess(pg_solver *s, pg_quasi_newton *memory, int newest, double *d) {
    int64_t n = s->n;
    const double *change = memory->changes + newest * n;
    pg_copy(n, change, s->work);
    pg_restrict(s, s->work);
    double length = pg_norm(n, s->work), factor = memory->bends[newest] / length / length;
    if (s->set->section && find_scaling(s, memory, factor)) {
        scale_within_face(s, memory->scaling, d);
        pg_copy(n, change, s->work);
        scale_within_face(s, memory->scaling, s->work);
        factor = memory->bends[newest] / pg_dot(n, change, s->work);
    } else {
        pg_restrict(s, d);
    }
    pg_scale(n, factor, d, d);
}

pg_reason pg_quasi_newton_direction(pg_solver *s, pg_quasi_newton *memory) {
    int64_t n = s->n;
    double *d = s->direction, weights[PG_MOST_PAIRS];
    int newest = -1;
    restrict_pairs(s, memory);
    pg_scale(n, -1, s->reduced, d);
    for (int age = 0; age < memory->count; age++) {
        int slot = slot_of(memory, age);
        const double *change = memory->changes + slot * n;
        if (memory->bends[slot] == 0)
            continue;
        newest = newest < 0 ? slot : newest;
        weights[age] = pg_dot(n, memory->steps + slot * n, d) / memory->bends[slot];
        pg_add_scaled(n, d, -weights[age], change, d);
    }
    if (newest < 0)
        return PG_DECLINED;
    apply_first_guess(s, memory, newest, d);
    for (int age = memory->count - 1; age >= 0; age--) {
        int slot = slot_of(memory, age);
        if (memory->bends[slot] == 0)
            continue;
        double back = pg_dot(n, memory->changes + slot * n, d) / memory->bends[slot];
        pg_add_scaled(n, d, weights[age] - back, memory->steps + slot * n, d);
    }
    pg_restrict(s, d);
    /* A nearly flat pair can ask for an absurd step. */
    double length = pg_norm_max(n, d), longest = 1e3 * pg_max(s->run.reach, s->run.unit);
    if (length > longest)
        pg_scale(n, longest / length, d, d);
    return PG_OK;
}
