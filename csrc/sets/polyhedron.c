/* The faces of rows x <= offsets within bounds, whose first rows are equalities. The rows have
 * unit length or are zero. The host projects. */
#include "kernels/dense.h"
#include "sets/host_set.h"

enum { ROWS = PG_HOST_END, OFFSETS, LOWER, UPPER, EQUALITIES };

static int64_t rows_length(const pg_spec *spec) {
    return pg_entries(spec->arrays[OFFSETS].length, spec->n);
}

static const pg_kind kind = {
    .name = "polyhedron",
    .fields = {PG_HOST_FIELDS, [ROWS] = PG_REALS_FIELD("rows", rows_length, PG_PER_PROBLEM),
               [OFFSETS] = PG_REALS_FIELD("offsets", pg_any_length, PG_PER_PROBLEM),
               [LOWER] = PG_REALS_FIELD("lower", pg_n_entries, PG_PER_PROBLEM),
               [UPPER] = PG_REALS_FIELD("upper", pg_n_entries, PG_PER_PROBLEM),
               [EQUALITIES] = PG_INTEGER_FIELD("equalities", 0)},
    .has_host = true,
};

typedef struct {
    pg_hosted hosted;
    int64_t count, capacity;
    const double *rows, *offsets;

    /* The selected face: the held rows, restricted to the free variables, are triangle * basis. */
    bool *held;
    double *free, *basis, *triangle;
    int64_t rank, *basis_rows;
    double *weights, *slack, *rates;
} polyhedron;

static void create(pg_set *set) {
    polyhedron *self = (polyhedron *)set;
    pg_arena *arena = &set->workspace->arena;
    pg_hosted_create(set);
    set->horizon = 1e5;
    if (!set->workspace->solving)
        return;
    int64_t n = set->n, count = self->count = set->spec->arrays[OFFSETS].length;
    int64_t capacity = self->capacity = count < n ? count : n;
    self->held = pg_allocate(arena, count, sizeof(bool));
    self->free = pg_doubles(arena, n);
    self->basis = pg_doubles(arena, capacity * n);
    self->triangle = pg_doubles(arena, capacity * capacity);
    self->basis_rows = pg_allocate(arena, capacity, sizeof(int64_t));
    self->weights = pg_doubles(arena, capacity);
    self->slack = pg_doubles(arena, count);
    self->rates = pg_doubles(arena, count);
}

static pg_reason load(pg_set *set, int64_t row) {
    polyhedron *self = (polyhedron *)set;
    self->rows = pg_row(set->spec, ROWS, row);
    self->offsets = pg_row(set->spec, OFFSETS, row);
    set->lower = pg_row(set->spec, LOWER, row);
    set->upper = pg_row(set->spec, UPPER, row);
    return pg_hosted_load(set, row);
}

/* Removes from v its part along the basis, and adds that part's coordinates to `removed`. Twice,
 * since one Gram-Schmidt pass leaves the rounding of what it removed. */
static void orthogonalise(polyhedron *self, double *v, double *removed) {
    int64_t n = self->hosted.set.n, rank = self->rank;
    pg_multiply(n, v, self->free, v);
    for (int pass = 0; pass < 2; pass++) {
        pg_row_dots(rank, n, n, self->basis, v, self->weights);
        if (removed)
            pg_add_scaled(rank, removed, 1, self->weights, removed);
        pg_scale(rank, -1, self->weights, self->weights);
        pg_row_combination(rank, n, n, self->basis, self->weights, v, v);
    }
}

static void factor(polyhedron *self) {
    int64_t n = self->hosted.set.n;
    self->rank = 0;
    for (int64_t j = 0; j < self->count && self->rank < self->capacity; j++) {
        if (!self->held[j])
            continue;
        double *vector = self->basis + self->rank * n;
        double *coordinates = self->triangle + self->rank * self->capacity;
        pg_copy(n, self->rows + j * n, vector);
        pg_fill(self->rank, 0, coordinates);
        orthogonalise(self, vector, coordinates);
        double length = pg_norm(n, vector);
        if (length <= 1e-13)
            continue;
        pg_scale(n, 1 / length, vector, vector);
        coordinates[self->rank] = length;
        self->basis_rows[self->rank++] = j;
    }
}

/* Lets go of the constraint whose multiplier has the most wrong sign, or of `all` with a wrong
 * one. Returns whether there was any. */
static bool release_constraints(polyhedron *self, const double *x, const double *g, bool all,
                                double *pull) {
    pg_set *set = &self->hosted.set;
    int64_t n = set->n, worst_row = -1, worst_bound = -1;
    double *along = self->weights, worst = 0;
    pg_row_dots(self->rank, n, n, self->basis, g, along);
    pg_copy(n, g, pull);
    for (int64_t k = self->rank - 1; k >= 0; k--) {
        const double *coordinates = self->triangle + k * self->capacity;
        int64_t j = self->basis_rows[k];
        double outward = along[k] / coordinates[k]; /* minus the multiplier */
        pg_add_scaled(k, along, -outward, coordinates, along);
        pg_add_scaled(n, pull, -outward, self->rows + j * n, pull);
        if (j >= set->spec->integers[EQUALITIES] && outward > (all ? 0 : worst)) {
            worst = outward;
            worst_row = j;
            self->held[j] = !all;
        }
    }
    for (int64_t i = 0; i < n; i++) {
        if (self->free[i] != 0 || set->lower[i] == set->upper[i])
            continue;
        double inward = x[i] <= set->lower[i] ? -pull[i] : pull[i];
        if (inward > (all ? 0 : worst)) {
            worst = inward;
            worst_bound = i;
            self->free[i] = all;
        }
    }
    if (worst_bound >= 0)
        self->free[worst_bound] = 1;
    else if (worst_row >= 0)
        self->held[worst_row] = false;
    return worst > 0;
}

static void tangent(pg_set *set, double *v) {
    orthogonalise((polyhedron *)set, v, NULL);
}

static bool face(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                 pg_face *selected) {
    enum { SINGLE_RELEASES = 3 }; /* each costs a factorisation */
    polyhedron *self = (polyhedron *)set;
    int64_t n = set->n;
    pg_row_dots(self->count, n, n, self->rows, x, self->slack);
    pg_subtract(self->count, self->offsets, self->slack, self->slack);
    double tolerance = 1e-12 * pg_norm_max(n, x);
    for (int64_t j = 0; j < self->count; j++) {
        self->held[j] = j < set->spec->integers[EQUALITIES] || self->slack[j] <= tolerance;
        if (self->held[j])
            self->slack[j] = 0;
    }
    for (int64_t i = 0; i < n; i++)
        self->free[i] = x[i] > set->lower[i] && x[i] < set->upper[i];
    factor(self);
    for (int round = 0;
         release && release_constraints(self, x, g, round >= SINGLE_RELEASES, reduced); round++)
        factor(self);

    *selected = (pg_face){.dimension = (int64_t)pg_sum(n, self->free) - self->rank};
    for (int64_t i = 0; i < n; i++)
        selected->signature = pg_mix(selected->signature, self->free[i] != 0);
    for (int64_t k = 0; k < self->rank; k++)
        selected->signature = pg_mix(selected->signature, (uint64_t)self->basis_rows[k]);
    pg_multiply(n, g, self->free, reduced);
    if (selected->dimension == 0) {
        pg_fill(n, 0, reduced);
    } else if (self->rank > 0) {
        selected->noise = PG_EPSILON * pg_norm_max(n, reduced);
        tangent(set, reduced);
    }
    return true;
}

static double room(pg_set *set, const double *x, const double *d) {
    (void)x; /* the slack at x is known from `face` */
    polyhedron *self = (polyhedron *)set;
    double limit = INFINITY;
    pg_row_dots(self->count, set->n, set->n, self->rows, d, self->rates);
    for (int64_t j = 0; j < self->count; j++)
        if (!self->held[j] && self->rates[j] > 0)
            limit = pg_min(limit, self->slack[j] / self->rates[j]);
    return limit;
}

static pg_reason solve_model(pg_set *set, const double *hessian, const double *x, const double *g,
                             double *out) {
    const pg_spec *spec = set->spec;
    return spec->host->solve_model(spec->context, ((pg_hosted *)set)->row, hessian, x, g, out);
}

const pg_set_type pg_polyhedron = {.kind = &kind,
                                   .size = sizeof(polyhedron),
                                   .create = create,
                                   .load = load,
                                   .project = pg_hosted_project,
                                   .face = face,
                                   .tangent = tangent,
                                   .room = room,
                                   .solve_model = solve_model};
