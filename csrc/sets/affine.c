/* basis x = offsets, where the host has made the rows of `basis` orthonormal or zero. */
#include "kernels/dense.h"
#include "sets/set.h"

enum { VERDICT, BASIS, OFFSETS };

static int64_t basis_length(const pg_spec *spec) {
    return pg_entries(spec->arrays[OFFSETS].length, spec->n);
}

static const pg_kind kind = {
    .name = "affine",
    .fields = {[VERDICT] = PG_REALS_FIELD("verdict", pg_one_entry, PG_PER_PROBLEM),
               [BASIS] = PG_REALS_FIELD("basis", basis_length, PG_PER_PROBLEM),
               [OFFSETS] = PG_REALS_FIELD("offsets", pg_any_length, PG_PER_PROBLEM)},
};

typedef struct {
    pg_set set;
    int64_t rows, rank;
    const double *basis, *offsets;
    double *weights;
} affine;

static void create(pg_set *set) {
    affine *self = (affine *)set;
    self->rows = set->spec->arrays[OFFSETS].length;
    self->weights = pg_doubles(&set->workspace->arena, self->rows);
    set->cost += 4.0 * (double)self->rows * (double)set->n;
}

static pg_reason load(pg_set *set, int64_t row) {
    affine *self = (affine *)set;
    PG_TRY(pg_host_verdict(set->spec, VERDICT, row));
    self->basis = pg_row(set->spec, BASIS, row);
    self->offsets = pg_row(set->spec, OFFSETS, row);
    if (pg_is_new(set->spec, BASIS, set->loaded))
        self->rank = llround(pg_dot(self->rows * set->n, self->basis, self->basis));
    set->size = pg_norm_max(self->rows, self->offsets);
    return PG_OK;
}

/* Moves v onto basis v = weight * offsets. A long move leaves its own rounding behind, so it is
 * repeated, at most `rounds` times, until the move is short. */
static void settle(affine *self, double weight, int rounds, double *v) {
    int64_t n = self->set.n, rows = self->rows;
    do {
        pg_row_dots(rows, n, n, self->basis, v, self->weights);
        pg_add_scaled(rows, self->weights, -weight, self->offsets, self->weights);
        pg_scale(rows, -1, self->weights, self->weights);
        pg_row_combination(rows, n, n, self->basis, self->weights, v, v);
    } while (--rounds > 0 && pg_norm_max(rows, self->weights) > 4 * pg_norm_max(n, v));
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    double scale = pg_norm_max(set->n, z) > 1e280 ? 0x1p-96 : 1; /* sums must not overflow */
    pg_scale(set->n, scale, z, out);
    settle((affine *)set, scale, 48, out);
    pg_scale(set->n, 1 / scale, out, out);
    return pg_all_finite(set->n, out) ? PG_OK : PG_BAD_POINT;
}

static void tangent(pg_set *set, double *v) {
    settle((affine *)set, 0, 2, v);
}

static bool face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                 pg_face *selected) {
    (void)x;
    (void)release;
    *selected = (pg_face){.dimension = set->n - ((affine *)set)->rank};
    if (selected->dimension == 0) {
        pg_fill(set->n, 0, reduced);
        return true;
    }
    pg_copy(set->n, g, reduced);
    tangent(set, reduced);
    selected->noise = PG_EPSILON * pg_norm_max(set->n, g);
    return true;
}

const pg_set_type pg_affine = {.kind = &kind,
                               .size = sizeof(affine),
                               .create = create,
                               .load = load,
                               .project = project,
                               .face = face,
                               .tangent = tangent};
