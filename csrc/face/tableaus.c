#include "face/tableaus.h"

enum { WIDTH = PG_TABLE_WIDTH, VECTORS = WIDTH / PG_LANES };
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

/* Where one model's search stands. Its target has the bound that holds each fixed variable. */
typedef struct {
    _Alignas(pg_vec) double flow[WIDTH]; /* into the face's tableau, and then out of it */
    pg_tiny_model *model;
    int free;
    double rounding; /* in a slope, over the root of its variable's curvature */
} search;

struct pg_tableaus {
    double root[WIDTH], normal[WIDTH], lower[WIDTH], upper[WIDTH];
    pg_vec masks[1 << PG_LANES];
    pg_tiny_model alone;
    int64_t n, slot_count;
    const double *hessian; /* NULL until the first solve */
    bool has_row;
    slot *slots;
    double *tableaus; /* n rows for each slot */
};

pg_tableaus *pg_tableaus_create(int64_t n, int64_t problems, pg_arena *arena) {
    pg_tableaus *table = pg_allocate_struct(arena, sizeof *table);
    if (!table)
        return NULL;
    table->n = n;
    table->slot_count = 1;
    while (table->slot_count < problems && table->slot_count < (int64_t)1 << n)
        table->slot_count *= 2;
    table->slots = pg_allocate(arena, table->slot_count, sizeof(slot));
    table->tableaus = pg_doubles(arena, table->slot_count * n * pg_padded(n + 1));
    for (int64_t k = 0; table->slots && k < table->slot_count; k++)
        table->slots[k].free = -1;
    return table;
}

static void prepare(pg_tableaus *table, const double *hessian, const double *normal) {
    static const double lanes[1 << PG_LANES][PG_LANES] = {
        {0, 0, 0, 0}, {1, 0, 0, 0}, {0, 1, 0, 0}, {1, 1, 0, 0}, {0, 0, 1, 0}, {1, 0, 1, 0},
        {0, 1, 1, 0}, {1, 1, 1, 0}, {0, 0, 0, 1}, {1, 0, 0, 1}, {0, 1, 0, 1}, {1, 1, 0, 1},
        {0, 0, 1, 1}, {1, 0, 1, 1}, {0, 1, 1, 1}, {1, 1, 1, 1}};
    for (int bits = 0; bits < 1 << PG_LANES; bits++)
        table->masks[bits] = v_less(v_zero(), v_load(lanes[bits]));
    table->hessian = hessian;
    table->has_row = normal != NULL;
    for (int64_t j = 0; j < table->n; j++) {
        table->normal[j] = normal ? normal[j] : 0;
        table->root[j] = sqrt(fabs(hessian[j * table->n + j]));
    }
}

PG_INLINE pg_vec mask_of(const pg_tableaus *table, int bits, int64_t first) {
    return table->masks[bits >> first & ((1 << PG_LANES) - 1)];
}

/* One step of symmetric Gauss-Jordan elimination. It reads and writes whole vectors, since a load
 * would wait for a narrower store. */
PG_INLINE void sweep(const pg_tableaus *table, int64_t n, int64_t k, double *matrix) {
    int64_t stride = pg_padded(n + 1);
    double inverse = 1 / matrix[k * stride + k];
    pg_vec pivots[VECTORS], here[VECTORS];
    for (int v = 0; v * PG_LANES < stride; v++) {
        pivots[v] = v_load(matrix + k * stride + v * PG_LANES);
        here[v] = mask_of(table, 1 << k, v * PG_LANES);
    }
    for (double *row = matrix; row <= matrix + n * stride; row += stride) {
        pg_vec factor = v_splat(row[k] * inverse), negated = v_splat(row[k] * -inverse);
        for (int v = 0; v * PG_LANES < stride; v++) {
            pg_vec entries = v_fma(negated, pivots[v], v_load(row + v * PG_LANES));
            v_store(row + v * PG_LANES, v_select(here[v], factor, entries));
        }
    }
    for (int v = 0; v * PG_LANES < stride; v++)
        v_store(matrix + k * stride + v * PG_LANES,
                v_select(here[v], v_splat(-inverse), v_mul(v_splat(inverse), pivots[v])));
}

/* The tableau maps g on the free variables, and minus the move of the others, to the move of the
 * free variables, minus the change in the others' gradient, and minus the multiplier. */
PG_INLINE bool invert(const pg_tableaus *table, int64_t n, slot *entry, double *tableau) {
    int64_t stride = pg_padded(n + 1);
    double matrix[(PG_TABLE_VARIABLES + 1) * WIDTH], squares = 0;
    pg_fill(n * stride, 0, matrix);
    pg_copy(stride, table->normal, matrix + n * stride);
    for (int64_t j = 0; j < n; j++) {
        pg_copy(n, table->hessian + j * n, matrix + j * stride);
        matrix[j * stride + n] = table->normal[j];
    }
    for (int left = entry->free; left; left &= left - 1) {
        int k = pg_lowest_bit((uint64_t)left);
        if (!(matrix[k * stride + k] > LEAST_PIVOT * fabs(table->hessian[k * n + k])))
            return false;
        sweep(table, n, k, matrix);
        squares += table->normal[k] * table->normal[k];
    }
    /* Taken before the row is imposed, since that cancels the digits that it would hide. */
    entry->softness = 0;
    for (int left = entry->free; left; left &= left - 1)
        entry->softness -= matrix[pg_lowest_bit((uint64_t)left) * (stride + 1)];
    if (table->has_row) {
        if (!(matrix[n * stride + n] < 0))
            return false;
        sweep(table, n, n, matrix);
        entry->give = 1 / squares;
    }
    pg_copy(n * stride, matrix, tableau);
    return true;
}

PG_APART void fill_slot(const pg_tableaus *table, int free, slot *entry, double *tableau) {
    entry->free = free;
    PG_WITH_TABLE_SIZE(table->n, entry->regular = invert(table, n, entry, tableau));
}

PG_INLINE const slot *look_up(pg_tableaus *table, int64_t n, int free, double **tableau) {
    int64_t index = free & (table->slot_count - 1);
    slot *entry = &table->slots[index];
    *tableau = table->tableaus + index * n * pg_padded(n + 1);
    if (entry->free != free)
        fill_slot(table, free, entry, *tableau);
    return entry;
}

PG_INLINE void begin(const pg_tableaus *table, int64_t n, bool warm, int movable,
                     pg_tiny_model *model, search *at) {
    pg_vec terms = v_zero();
    int inside = 0;
    for (int64_t i = 0; i < n; i += PG_LANES) {
        pg_vec x = v_load(model->x + i);
        pg_vec between =
            v_both(v_less(v_load(table->lower + i), x), v_less(x, v_load(table->upper + i)));
        v_store(model->target + i, x);
        v_store(at->flow + i,
                v_keep(warm ? between : mask_of(table, movable, i), v_load(model->g + i)));
        terms = v_fma(v_load(table->root + i), v_abs(x), terms);
        inside |= v_bits(between) << i;
    }
    at->model = model;
    at->free = warm ? inside : movable;
    at->rounding = 2 * PG_EPSILON * v_sum(terms);
}

PG_INLINE void pose_face(const pg_tableaus *table, int64_t n, search *at) {
    const pg_tiny_model *model = at->model;
    int free = at->free;
    for (int64_t i = 0; i < n; i += PG_LANES)
        v_store(at->flow + i, v_select(mask_of(table, free, i), v_load(model->g + i),
                                       v_sub(v_load(model->x + i), v_load(model->target + i))));
}

PG_INLINE void apply(int64_t n, const double *tableau, double *flow) {
    int64_t stride = pg_padded(n + 1);
    pg_vec even[VECTORS], odd[VECTORS];
    for (int v = 0; v < VECTORS; v++)
        even[v] = odd[v] = v_zero();
    for (int64_t j = 0; j < n; j += 2) {
        const double *row = tableau + j * stride;
        for (int v = 0; v * PG_LANES < stride; v++) {
            even[v] = v_fma(v_splat(flow[j]), v_load(row + v * PG_LANES), even[v]);
            if (j + 1 < n)
                odd[v] = v_fma(v_splat(flow[j + 1]), v_load(row + stride + v * PG_LANES), odd[v]);
        }
    }
    for (int v = 0; v * PG_LANES < stride; v++)
        v_store(flow + v * PG_LANES, v_add(even[v], odd[v]));
}

/* Moves the target to the minimum on the face, as far as the bounds allow. Returns a bit for each
 * variable that is on the wrong side. */
PG_INLINE int move_target(const pg_tableaus *table, int64_t n, const search *at) {
    pg_tiny_model *model = at->model;
    pg_vec rounding = v_splat(at->rounding);
    int free = at->free, wrong = 0;
    for (int64_t i = 0; i < n; i += PG_LANES) {
        pg_vec result = v_load(at->flow + i);
        pg_vec is_free = mask_of(table, free, i), to = v_load(model->target + i);
        pg_vec lower = v_load(table->lower + i), upper = v_load(table->upper + i);
        pg_vec moved = v_add(v_load(model->x + i), result), g = v_load(model->g + i);
        pg_vec inward = v_select(v_less(to, upper), v_sub(result, g), v_sub(g, result));
        pg_vec pulled = v_less(v_mul(rounding, v_load(table->root + i)), inward);
        pg_vec clamped = v_clamp(moved, lower, upper);
        wrong |= v_bits(v_select(is_free, v_differ(clamped, moved), pulled)) << i;
        v_store(model->target + i, v_select(is_free, clamped, to));
    }
    return wrong;
}

/* Shifts the free variables along the normal. Returns a bit for each that a bound stopped. */
PG_INLINE int shift_to_row(const pg_tableaus *table, int64_t n, double offset, int free,
                           double give, double *target) {
    pg_vec level = v_zero();
    for (int64_t i = 0; i < n; i += PG_LANES)
        level = v_fma(v_load(table->normal + i), v_load(target + i), level);
    pg_vec shift = v_splat((offset - v_sum(level)) * give);
    int stopped = 0;
    for (int64_t i = 0; i < n; i += PG_LANES) {
        pg_vec normal = v_keep(mask_of(table, free, i), v_load(table->normal + i));
        pg_vec moved = v_fma(shift, normal, v_load(target + i));
        pg_vec clamped = v_clamp(moved, v_load(table->lower + i), v_load(table->upper + i));
        v_store(target + i, clamped);
        stopped |= v_bits(v_differ(clamped, moved)) << i;
    }
    return stopped & free;
}

PG_APART void shift_the_rest(const pg_tableaus *table, double offset, int free, double *target) {
    for (int stopped = -1; stopped; free &= ~stopped) {
        double squares = 0;
        for (int64_t j = 0; j < table->n; j++)
            squares += (free >> j & 1) * table->normal[j] * table->normal[j];
        if (pg_is_extreme(squares))
            return;
        stopped = shift_to_row(table, table->n, offset, free, 1 / squares, target);
    }
}

/* The explicit inverse meets the row only to the rounding of its large entries. */
PG_INLINE void meet_row(const pg_tableaus *table, int64_t n, double offset, const slot *entry,
                        double *target) {
    int stopped = shift_to_row(table, n, offset, entry->free, entry->give, target);
    if (stopped)
        shift_the_rest(table, offset, entry->free & ~stopped, target);
}

PG_INLINE void conclude(pg_tableaus *table, int64_t n, double offset, const search *at) {
    double *tableau;
    const slot *entry = look_up(table, n, at->free, &tableau); /* another may have taken its slot */
    at->model->multiplier = -at->flow[n];
    at->model->softness = entry->softness;
    if (table->has_row)
        meet_row(table, n, offset, entry, at->model->target);
}

/* Returns a bit for each variable that has room between its bounds. */
PG_INLINE int read_bounds(pg_tableaus *table, int64_t n, const pg_section *section) {
    int movable = 0;
    PG_EACH(n, {
        pg_vec lower = V_GET(section->lower), upper = V_GET(section->upper);
        v_store(table->lower + i, lower);
        v_store(table->upper + i, upper);
        movable |= v_bits(v_less(lower, upper)) << i;
    });
    return movable;
}

/* Every variable on the wrong side is exchanged, free for fixed, until none is. After a few rounds
 * only one is exchanged at a time, which is slower but seldom cycles. */
PG_INLINE int exchanged(int wrong, int round) {
    return round < BLOCK_EXCHANGES ? wrong : wrong & -wrong;
}

PG_INLINE bool solve_alone(pg_tableaus *table, int64_t n, const pg_section *section, bool warm,
                           const double *x, const double *g) {
    pg_tiny_model *model = &table->alone;
    int movable = read_bounds(table, n, section);
    search at;
    PG_EACH(n, {
        v_store(model->x + i, V_GET(x));
        v_store(model->g + i, V_GET(g));
    });
    begin(table, n, warm, movable, model, &at);
    for (int round = 0; round < MOST_EXCHANGES; round++) {
        double *tableau;
        if (!look_up(table, n, at.free, &tableau)->regular)
            return false;
        apply(n, tableau, at.flow);
        int wrong = move_target(table, n, &at) & movable;
        if (!wrong) {
            conclude(table, n, section->offset, &at);
            return true;
        }
        at.free ^= exchanged(wrong, round);
        pose_face(table, n, &at);
    }
    return false;
}

/* The models take turns, so that the processor overlaps their chains of dependent steps, and no
 * branch has to guess which of them is finished. */
PG_INLINE void solve_in_turns(pg_tableaus *table, int64_t n, const pg_section *section, bool warm,
                              int count, pg_tiny_model *models) {
    search searches[PG_GROUP], *pending[PG_GROUP];
    int waiting = 0, movable = read_bounds(table, n, section);
    for (int k = 0; k < count; k++) {
        begin(table, n, warm, movable, &models[k], &searches[k]);
        pending[waiting] = &searches[k];
        waiting += models[k].live;
    }
    for (int round = 0; round < MOST_EXCHANGES && waiting > 0; round++) {
        int turns = 0;
        for (int k = 0; k < waiting; k++) {
            search *at = pending[k];
            double *tableau;
            if (look_up(table, n, at->free, &tableau)->regular) {
                apply(n, tableau, at->flow);
                pending[turns++] = at;
            } else {
                at->model->live = false;
            }
        }
        waiting = 0;
        for (int k = 0; k < turns; k++) {
            search *at = pending[k];
            int wrong = move_target(table, n, at) & movable;
            at->free ^= exchanged(wrong, round);
            pending[waiting] = at;
            waiting += wrong != 0;
        }
        for (int k = 0; k < waiting; k++)
            pose_face(table, n, pending[k]);
    }
    while (waiting > 0)
        pending[--waiting]->model->live = false;
    for (int k = 0; k < count; k++)
        if (models[k].live)
            conclude(table, n, section->offset, &searches[k]);
}

void pg_tableaus_solve(pg_tableaus *table, const double *hessian, const pg_section *section,
                       bool warm, int count, pg_tiny_model *models) {
    if (table->hessian != hessian)
        prepare(table, hessian, section->normal);
    PG_WITH_TABLE_SIZE(table->n, solve_in_turns(table, n, section, warm, count, models));
}

const pg_tiny_model *pg_tableaus_solve_one(pg_tableaus *table, const double *hessian,
                                           const pg_section *section, bool warm, const double *x,
                                           const double *g) {
    bool solved = false;
    if (table->hessian != hessian)
        prepare(table, hessian, section->normal);
    PG_WITH_TABLE_SIZE(table->n, solved = solve_alone(table, n, section, warm, x, g));
    return solved ? &table->alone : NULL;
}
