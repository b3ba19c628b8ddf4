#include "model/face_table.h"

enum { WIDTH = 16, VECTORS = WIDTH / PG_LANES }; /* room for the variables and the multiplier */
enum { BLOCK_EXCHANGES = 6, MOST_EXCHANGES = 30 };

/* An explicit inverse loses twice the digits of its pivots, so a face with one below this share of
 * the diagonal is left to the active sets. */
#define LEAST_PIVOT 1e-7

typedef struct {
    int free; /* the face, as a bit for each free variable; -1 while the slot is empty */
    bool regular;
    double softness;
    double give; /* 1 / the square of the normal's length on the face */
} slot;

struct pg_face_table {
    int64_t n, stride, slot_count;
    slot *slots;
    double *tableaus; /* n rows for each slot */
    double root[WIDTH], normal[WIDTH];
};

pg_face_table *pg_face_table_create(int64_t n, int64_t problems, pg_arena *arena) {
    pg_face_table *table = pg_allocate_struct(arena, sizeof *table);
    if (!table)
        return NULL;
    table->n = n;
    table->stride = pg_padded(n + 1);
    table->slot_count = 1;
    while (table->slot_count < problems && table->slot_count < (int64_t)1 << n)
        table->slot_count *= 2;
    table->slots = pg_allocate(arena, table->slot_count, sizeof(slot));
    table->tableaus = pg_doubles(arena, table->slot_count * n * table->stride);
    for (int64_t k = 0; table->slots && k < table->slot_count; k++)
        table->slots[k].free = -1;
    return table;
}

/* One step of symmetric Gauss-Jordan elimination. */
static void sweep(int64_t size, int64_t stride, int64_t k, double *matrix) {
    double *pivot_row = matrix + k * stride, inverse = 1 / pivot_row[k];
    for (int64_t j = 0; j < size; j++) {
        if (j == k)
            continue;
        double *row = matrix + j * stride, factor = row[k] * inverse;
        pg_add_scaled(stride, row, -factor, pivot_row, row);
        row[k] = factor;
    }
    pg_scale(stride, inverse, pivot_row, pivot_row);
    pivot_row[k] = -inverse;
}

/* The tableau maps g on the free variables, and minus the move of the others, to the move of the
 * free variables, minus the change in the others' gradient, and minus the multiplier. */
PG_APART void fill_slot(pg_face_table *table, const double *hessian, const double *normal,
                        slot *entry, double *tableau) {
    int64_t n = table->n, stride = table->stride;
    double matrix[(PG_TABLE_VARIABLES + 1) * WIDTH];
    double squares = 0;
    pg_fill((n + 1) * stride, 0, matrix);
    for (int64_t j = 0; j < n; j++) {
        pg_copy(n, hessian + j * n, matrix + j * stride);
        matrix[j * stride + n] = matrix[n * stride + j] = table->normal[j] = normal ? normal[j] : 0;
        squares += entry->free >> j & 1 ? table->normal[j] * table->normal[j] : 0;
        table->root[j] = sqrt(fabs(hessian[j * n + j]));
    }
    entry->regular = false;
    for (int64_t k = 0; k < n; k++) {
        if (!(entry->free >> k & 1))
            continue;
        if (!(matrix[k * stride + k] > LEAST_PIVOT * fabs(hessian[k * n + k])))
            return;
        sweep(n + 1, stride, k, matrix);
    }
    /* Taken before the row is imposed, since that cancels the digits that it would hide. */
    entry->softness = 0;
    for (int64_t k = 0; k < n; k++)
        entry->softness -= entry->free >> k & 1 ? matrix[k * stride + k] : 0;
    if (normal) {
        if (!(matrix[n * stride + n] < 0))
            return;
        sweep(n + 1, stride, n, matrix);
        entry->give = 1 / squares;
    }
    pg_copy(n * stride, matrix, tableau);
    entry->regular = true;
}

PG_INLINE pg_vec mask_of(int bits, int vector) {
    static const double lanes[16][PG_LANES] = {
        {0, 0, 0, 0}, {1, 0, 0, 0}, {0, 1, 0, 0}, {1, 1, 0, 0}, {0, 0, 1, 0}, {1, 0, 1, 0},
        {0, 1, 1, 0}, {1, 1, 1, 0}, {0, 0, 0, 1}, {1, 0, 0, 1}, {0, 1, 0, 1}, {1, 1, 0, 1},
        {0, 0, 1, 1}, {1, 0, 1, 1}, {0, 1, 1, 1}, {1, 1, 1, 1}};
    return v_less(v_zero(), v_load(lanes[bits >> (vector * PG_LANES) & 15]));
}

PG_INLINE pg_vec load_padded(int64_t n, const double *values, int vector) {
    int64_t first = vector * PG_LANES;
    return first < n ? v_load_some(values + first, n - first) : v_zero();
}

/* Exchanges every variable that is on the wrong side, free for fixed, until none is. After a few
 * rounds only one is exchanged at a time, which is slower but seldom cycles. */
PG_INLINE bool solve(pg_face_table *table, int64_t n, const double *hessian,
                     const pg_section *section, const double *start, const double *gradient,
                     bool warm, double *target, pg_table_solution *solution) {
    int64_t stride = pg_padded(n + 1);
    int vectors = (int)(stride / PG_LANES);
    pg_vec x[VECTORS], g[VECTORS], lower[VECTORS], upper[VECTORS], to[VECTORS];
    int movable = 0, free = 0;
    for (int v = 0; v < vectors; v++) {
        to[v] = x[v] = load_padded(n, start, v);
        g[v] = load_padded(n, gradient, v);
        lower[v] = load_padded(n, section->lower, v);
        upper[v] = load_padded(n, section->upper, v);
        movable |= v_bits(v_less(lower[v], upper[v])) << (v * PG_LANES);
        free |= v_bits(v_both(v_less(lower[v], x[v]), v_less(x[v], upper[v]))) << (v * PG_LANES);
    }
    free = warm ? free : movable;

    for (int round = 0; round < MOST_EXCHANGES; round++) {
        int64_t index = free & (table->slot_count - 1);
        slot *entry = &table->slots[index];
        double *tableau = table->tableaus + index * n * stride, input[WIDTH], output[WIDTH];
        if (entry->free != free) {
            entry->free = free;
            fill_slot(table, hessian, section->normal, entry, tableau);
        }
        if (!entry->regular)
            return false;

        pg_vec even[VECTORS], odd[VECTORS], terms = v_zero();
        for (int v = 0; v < vectors; v++) {
            v_store(input + v * PG_LANES, v_select(mask_of(free, v), g[v], v_sub(x[v], to[v])));
            terms = v_fma(v_load(table->root + v * PG_LANES), v_abs(x[v]), terms);
            even[v] = odd[v] = v_zero();
        }
        for (int64_t j = 0; j < n; j += 2) {
            const double *row = tableau + j * stride, *next = j + 1 < n ? row + stride : row;
            for (int v = 0; v < vectors; v++) { /* input[n] is zero */
                even[v] = v_fma(v_splat(input[j]), v_load(row + v * PG_LANES), even[v]);
                odd[v] = v_fma(v_splat(input[j + 1]), v_load(next + v * PG_LANES), odd[v]);
            }
        }

        int wrong = 0;
        pg_vec rounding = v_splat(2 * PG_EPSILON * v_sum(terms));
        for (int v = 0; v < vectors; v++) {
            pg_vec result = v_add(even[v], odd[v]), is_free = mask_of(free, v);
            pg_vec moved = v_add(x[v], result), slope = v_sub(g[v], result);
            pg_vec inward = v_select(v_less(to[v], upper[v]), v_sub(v_zero(), slope), slope);
            pg_vec pulled = v_less(v_mul(rounding, v_load(table->root + v * PG_LANES)), inward);
            pg_vec clamped = v_clamp(moved, lower[v], upper[v]);
            wrong |= v_bits(v_select(is_free, v_differ(clamped, moved), pulled)) << (v * PG_LANES);
            to[v] = v_select(is_free, clamped, to[v]);
            v_store(output + v * PG_LANES, result);
        }
        wrong &= movable;
        if (!wrong) {
            if (section->normal) {
                /* The explicit inverse meets the row only to the rounding of its large entries. */
                pg_vec level = v_zero();
                for (int v = 0; v < vectors; v++)
                    level = v_fma(v_load(table->normal + v * PG_LANES), to[v], level);
                pg_vec shift = v_splat((section->offset - v_sum(level)) * entry->give);
                for (int v = 0; v < vectors; v++) {
                    pg_vec normal = v_keep(mask_of(free, v), v_load(table->normal + v * PG_LANES));
                    to[v] = v_clamp(v_fma(shift, normal, to[v]), lower[v], upper[v]);
                }
            }
            for (int v = 0; v < vectors && v * PG_LANES < n; v++)
                v_store_some(target + v * PG_LANES, n - v * PG_LANES, to[v]);
            *solution = (pg_table_solution){-output[n], entry->softness};
            return true;
        }
        free ^= round < BLOCK_EXCHANGES ? wrong : wrong & -wrong;
    }
    return false;
}

bool pg_face_table_solve(pg_face_table *table, const double *hessian, const pg_section *section,
                         const double *x, const double *g, bool warm, double *target,
                         pg_table_solution *solution) {
    switch (table->n) { /* constants, so that the vectors stay in registers */
#define SIZE(count)                                                                                \
    case count:                                                                                    \
        return solve(table, count, hessian, section, x, g, warm, target, solution);
        SIZE(1)
        SIZE(2) SIZE(3) SIZE(4) SIZE(5) SIZE(6) SIZE(7) SIZE(8) SIZE(9) SIZE(10) SIZE(11) SIZE(12)
#undef SIZE
    }
    return false;
}
