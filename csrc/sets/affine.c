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
    int64_t rows;
    const double *basis, *offsets;
    double *weights;
} affine;

static void create(pg_set *set) {
    affine *self = (affine *)set;
    self->rows = set->spec->arrays[OFFSETS].length;
    self->weights = pg_doubles(&set->workspace->arena, self->rows);
    set->wall_count = self->rows;
    set->wall_entries = self->rows * set->n;
    set->cost += 4.0 * (double)self->rows * (double)set->n;
}

static pg_reason load(pg_set *set, int64_t row) {
    affine *self = (affine *)set;
    PG_TRY(pg_host_verdict(set->spec, VERDICT, row));
    self->basis = pg_row(set->spec, BASIS, row);
    self->offsets = pg_row(set->spec, OFFSETS, row);
    set->size = pg_norm_max(self->rows, self->offsets);
    return PG_OK;
}

/* Beside the terms of a row. */
#define LONG_MOVE 16

/* Moves v onto basis v = weight * offsets. A long move leaves its own rounding behind, so it is
 * repeated until the move is short. */
static void settle(affine *self, double weight, double *v) {
    int64_t n = self->set.n, rows = self->rows;
    int rounds = 48; /* enough to come down from the largest double to the smallest */
    for (bool is_short = false; rounds-- > 0 && !is_short;) {
        pg_row_dots(rows, n, n, self->basis, v, self->weights);
        pg_add_scaled(rows, self->weights, -weight, self->offsets, self->weights);
        pg_scale(rows, -1, self->weights, self->weights);
        pg_row_combination(rows, n, n, self->basis, self->weights, v, v);
        /* Each row has its own scale, as when its variables are in smaller units. */
        double least = INFINITY;
        for (int64_t i = 0; i < n; i++)
            least = pg_min(least, fabs(v[i]));
        is_short = true;
        for (int64_t j = 0; j < rows && is_short; j++) {
            double move = fabs(self->weights[j]);
            is_short = move <= LONG_MOVE * least ||
                       move <= LONG_MOVE * pg_dot_magnitude(n, self->basis + j * n, v);
        }
    }
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    double scale = pg_norm_max(set->n, z) > 1e280 ? 0x1p-96 : 1; /* sums must not overflow */
    pg_scale(set->n, scale, z, out);
    settle((affine *)set, scale, out);
    pg_scale(set->n, 1 / scale, out, out);
    return pg_all_finite(set->n, out) ? PG_OK : PG_BAD_POINT;
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    (void)g;
    const affine *self = (const affine *)set;
    for (int64_t j = 0; j < self->rows; j++)
        pg_walls_add(walls, at, set->n, self->basis + j * set->n, self->offsets[j], x)->equality =
            true;
    return true;
}

static pg_linear_part linear(const pg_set *set) {
    const affine *self = (const affine *)set;
    return (pg_linear_part){pg_dense_rows(self->rows, set->n, self->basis), self->offsets,
                            .equality = true};
}

const pg_set_type pg_affine = {.kind = &kind,
                               .size = sizeof(affine),
                               .create = create,
                               .load = load,
                               .project = project,
                               .describe = describe,
                               .linear = linear};
