/* Limited-memory BFGS within a face. The stored pairs are restricted to the face whenever it
 * changes, which is exact for the steps that lay in it and a fair guess for the others. */
#include "face/directions.h"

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
    memory->scaled = false;
}

void pg_quasi_newton_learn(const pg_solver *s, pg_quasi_newton *memory) {
    int64_t n = s->n;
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

pg_reason pg_quasi_newton_direction(pg_solver *s, pg_quasi_newton *memory) {
    int64_t n = s->n;
    double *d = s->direction, weights[PG_MOST_PAIRS], initial = 0;
    restrict_pairs(s, memory);
    pg_scale(n, -1, s->reduced, d);
    for (int age = 0; age < memory->count; age++) {
        int slot = slot_of(memory, age);
        const double *change = memory->changes + slot * n;
        if (memory->bends[slot] == 0)
            continue;
        if (initial == 0) {
            double length = pg_norm(n, change);
            initial = memory->bends[slot] / length / length;
        }
        weights[age] = pg_dot(n, memory->steps + slot * n, d) / memory->bends[slot];
        pg_add_scaled(n, d, -weights[age], change, d);
    }
    if (initial == 0)
        return PG_DECLINED;
    pg_scale(n, initial, d, d);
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
