#include "quadratic/interior.h"

#include "kernels/dense.h"
#include "quadratic/active_set.h"

/* This many vectors of four sweeps fill the registers. */
enum { STRIP = 3 };

/* How four neighbouring sweeps act on one another. Each number fills a vector. */
typedef struct {
    pg_vec shares[PG_LANES][PG_LANES]; /* of each sweep in the later ones */
    pg_vec factors[PG_LANES];          /* -1 / pivot, or 0 for the vertex */
} corner;

pg_interior *pg_interior_create(int64_t n, pg_arena *arena) {
    pg_interior *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    int64_t stride = pg_padded(n);
    *self = (pg_interior){n, stride, .rows = pg_doubles(arena, stride * stride)};
    self->sweeps = pg_doubles(arena, PG_LANES * stride);
    self->weights = pg_doubles(arena, PG_LANES * stride);
    double **vectors[] = {&self->curvatures, &self->centre, &self->scales};
    pg_vectors(arena, stride, vectors, PG_COUNT(vectors));
    return self;
}

PG_INLINE pg_vec only(int64_t lane) {
    return v_equal(v_lane_numbers(), v_splat((double)lane));
}

PG_INLINE void load_tile(pg_interior self, int64_t row, int64_t column, pg_vec tile[PG_LANES]) {
    for (int r = 0; r < PG_LANES; r++)
        tile[r] = v_load(self.rows + (row + r) * self.stride + column);
}

/* Until the end, only the tiles on and above the diagonal are kept. */
PG_INLINE void read_hessian(pg_interior self, const double *hessian) {
    for (int64_t first = 0; first < self.stride; first += PG_LANES)
        PG_EACH(self.n - first, {
            for (int r = 0; r < PG_LANES; r++) {
                int64_t j = first + r;
                bool is_padding = lanes < PG_LANES && j >= self.n;
                pg_vec entries = is_padding ? v_zero() : V_GET(hessian + j * self.n + first);
                v_store(self.rows + j * self.stride + first + i,
                        i == 0 ? v_drop(only(r), entries) : entries);
            }
        });
}

PG_INLINE void keep_sweep(pg_interior self, int s, int64_t i, pg_vec u, pg_vec factor) {
    v_store(self.sweeps + s * self.stride + i, u);
    v_store(self.weights + s * self.stride + i, v_mul(factor, u));
}

PG_INLINE pg_vec weight_of(pg_interior self, int s, int64_t j) {
    return v_splat(self.weights[s * self.stride + j]);
}

/* Row j of the strip from column `first` on, less the vectors `skipped` below the diagonal. */
PG_INLINE void update_row(pg_interior self, int count, int64_t j, int64_t first, int skipped,
                          int vectors, pg_vec u[PG_LANES][STRIP]) {
    double *row = self.rows + j * self.stride + first;
    pg_vec sums[STRIP];
    for (int v = skipped; v < vectors; v++)
        sums[v] = v_load(row + v * PG_LANES);
    for (int s = 0; s < count; s++)
        for (int v = skipped; v < vectors; v++)
            sums[v] = v_fma(weight_of(self, s, j), u[s][v], sums[v]);
    for (int v = skipped; v < vectors; v++)
        v_store(row + v * PG_LANES, sums[v]);
}

PG_INLINE void update_strip(pg_interior self, int count, int64_t first, int vectors) {
    pg_vec u[PG_LANES][STRIP];
    for (int s = 0; s < count; s++)
        for (int v = 0; v < vectors; v++)
            u[s][v] = v_load(self.sweeps + s * self.stride + first + v * PG_LANES);
    int64_t j = 0;
    for (; j < first + PG_LANES; j++)
        update_row(self, count, j, first, 0, vectors, u);
    for (; vectors > 1 && j < first + 2 * PG_LANES; j++)
        update_row(self, count, j, first, 1, vectors, u);
    for (; vectors > 2 && j < first + 3 * PG_LANES; j++)
        update_row(self, count, j, first, 2, vectors, u);
}

/* Adds the outer products of `count` sweeps with their weights. */
PG_INLINE void update(pg_interior self, int count) {
    int64_t first = self.stride % (STRIP * PG_LANES);
    if (first == PG_LANES)
        update_strip(self, count, 0, 1);
    else if (first > 0)
        update_strip(self, count, 0, 2);
    for (; first < self.stride; first += STRIP * PG_LANES)
        update_strip(self, count, first, STRIP);
}

/* Frees the vertex, solves the row for it, and finds the centre's slopes. */
PG_INLINE void impose_row(pg_interior self, const double *hessian, double pivot) {
    PG_EACH(self.n, {
        pg_vec u = v_drop(only(self.vertex - i), V_GET(hessian + self.vertex * self.n));
        pg_vec row_sweep = v_keep(v_first(lanes), v_sub(v_splat(pivot), u));
        keep_sweep(self, 0, i, u, v_splat(-1 / pivot));
        keep_sweep(self, 1, i, row_sweep, v_splat(1 / pivot));
    });
    update(self, 2);
    pg_fill(self.n, 1 / (double)self.n, self.weights);
    pg_fill(self.stride, 0, self.centre);
    pg_symmetric_product(self.n, hessian, self.weights, self.centre);
}

/* From a tile that still lacks the `pending` sweeps. Returns whether its pivots are positive. */
PG_INLINE bool factor_corner(pg_interior self, const double *diagonal, int64_t first, int pending,
                             corner *out) {
    pg_vec tile[PG_LANES], entries[PG_LANES][PG_LANES], least = v_splat(INFINITY);
    load_tile(self, first, first, tile);
    for (int r = 0; r < PG_LANES; r++) {
        for (int s = 0; s < pending; s++)
            tile[r] = v_fma(weight_of(self, s, first + r),
                            v_load(self.sweeps + s * self.stride + first), tile[r]);
        double row[PG_LANES];
        v_store(row, tile[r]);
        row[r] += first + r == self.vertex ? INFINITY : diagonal[first + r];
        for (int s = r; s < PG_LANES; s++)
            entries[r][s] = v_splat(row[s]);
    }
    for (int r = 0; r < PG_LANES; r++) {
        least = v_min(least, entries[r][r]);
        out->factors[r] = v_div(v_splat(-1), entries[r][r]);
        for (int s = r + 1; s < PG_LANES; s++) {
            out->shares[r][s] = v_mul(entries[r][s], out->factors[r]);
            for (int t = s; t < PG_LANES; t++)
                entries[s][t] = v_fma(out->shares[r][s], entries[r][t], entries[s][t]);
        }
    }
    return v_bits(v_less(v_zero(), least));
}

PG_INLINE void find_sweeps(pg_interior self, int64_t first, const corner *at) {
    for (int64_t i = 0; i < self.stride; i += PG_LANES) {
        pg_vec u[PG_LANES];
        if (i < first) {
            load_tile(self, i, first, u);
            v_transpose(u);
        } else {
            load_tile(self, first, i, u);
        }
        for (int r = 0; r < PG_LANES; r++) {
            for (int s = 0; s < r; s++)
                u[r] = v_fma(at->shares[s][r], u[s], u[r]);
            keep_sweep(self, r, i, u[r], at->factors[r]);
        }
    }
}

/* A curvature is -D squared over the pivot that its variable would have if freed last. Returns
 * whether those pivots are clear. */
PG_INLINE bool read_curvatures(pg_interior self, const double *diagonal) {
    pg_vec shared = v_splat(self.vertex < 0 ? 0 : diagonal[self.vertex]);
    int unclear = 0;
    for (int64_t i = 0; i < self.stride; i += PG_LANES) {
        pg_vec tile[PG_LANES], own = v_load(diagonal + i), scales = v_div(v_splat(-1), own);
        load_tile(self, i, i, tile);
        pg_vec curvatures = v_sub(v_select(v_first(2), v_select(only(0), tile[0], tile[1]),
                                           v_select(only(2), tile[2], tile[3])),
                                  own);
        pg_vec loss = v_mul(v_mul(curvatures, scales), v_mul(v_add(own, shared), v_abs(scales)));
        unclear |= v_bits(v_drop(v_less(loss, v_splat(1 / PG_CLEAR_PIVOT)), v_first(self.n - i)));
        v_store(self.curvatures + i, curvatures);
        v_store(self.scales + i, v_drop(only(self.vertex - i), scales));
    }
    return !unclear;
}

PG_INLINE void mirror(pg_interior self) {
    for (int64_t j = 0; j < self.stride; j += PG_LANES)
        for (int64_t i = 0; i < j; i += PG_LANES) {
            pg_vec tile[PG_LANES];
            load_tile(self, i, j, tile);
            v_transpose(tile);
            for (int r = 0; r < PG_LANES; r++)
                v_store(self.rows + (j + r) * self.stride + i, tile[r]);
        }
}

PG_APART bool invert(const pg_interior *interior, const double *hessian, const double *diagonal) {
    const pg_interior self = *interior; /* vector stores may alias anything */
    read_hessian(self, hessian);
    if (self.vertex >= 0)
        impose_row(self, hessian, diagonal[self.vertex]);
    corner next;
    bool positive = factor_corner(self, diagonal, 0, 0, &next);
    for (int64_t first = 0; first < self.stride && positive; first += PG_LANES) {
        find_sweeps(self, first, &next);
        /* The next corner is a chain of divisions, which the update can hide. */
        if (first + PG_LANES < self.stride)
            positive = factor_corner(self, diagonal, first + PG_LANES, PG_LANES, &next);
        update(self, PG_LANES);
    }
    mirror(self);
    return positive && read_curvatures(self, diagonal);
}

bool pg_interior_prepare(pg_interior *self, const double *hessian, const double *diagonal,
                         bool has_row) {
    if (!self->prepared || has_row != (self->vertex >= 0)) {
        self->vertex = has_row ? pg_index_of_least(self->n, diagonal) : -1;
        self->diagonal = diagonal;
        self->regular = invert(self, hessian, diagonal);
        self->prepared = true;
    }
    return self->regular;
}

/* The tableau's errors grow with the slopes, which tend to be least at the simplex's centre. */
void pg_interior_apply(const pg_interior *interior, double total, double *values) {
    const pg_interior self = *interior;
    bool has_row = self.vertex >= 0;
    pg_vec level = v_zero(), share = v_splat(-total / (double)self.n);
    if (has_row)
        level =
            v_fma(v_splat(total), v_splat(self.centre[self.vertex]), v_splat(values[self.vertex]));
    PG_EACH(self.n, {
        pg_vec slope = v_load(values + i);
        if (has_row)
            slope = v_sub(v_fma(v_splat(total), v_load(self.centre + i), slope), level);
        v_store(self.weights + i, v_mul(slope, v_load(self.scales + i)));
        v_store(values + i, v_keep(v_first(lanes), v_fma(share, v_load(self.diagonal + i), slope)));
    });
    pg_row_combination(self.n, self.stride, self.stride, self.rows, self.weights, values, values);
}
