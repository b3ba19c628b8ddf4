#include "quadratic/active_set.h"

#include "kernels/dense.h"

/* Slopes and pivots below this, relative to the terms they are summed from, are rounding. */
#define NOISE (256 * PG_EPSILON)

/* A variable with no curvature is priced as if its root were this share of the largest, and never
 * so small that its square underflows. */
#define LEAST_ROOT_SHARE 1e-30
#define LEAST_ROOT 1e-150

/* A variable on a bound anchors the row only if those between theirs hardly can. */
#define BOUND_ANCHOR 1e-9

/* The budget ends cycles at a degenerate vertex. */
enum { BUDGET_PER_VARIABLE = 8, BUDGET_ANYWAY = 32 };

/* Over a row of the basis in each move, besides those over the whole basis and the constraints. */
enum { OTHER_PASSES = 4 };

static void allocate(pg_active_set *qp, int64_t n, int64_t slacks, int64_t capacity,
                     pg_arena *arena) {
    int64_t stride = qp->stride = pg_padded(n + slacks);
    qp->n = n;
    qp->capacity = capacity + 1;
    qp->basis = pg_allocate(arena, stride, 2 * (size_t)(qp->capacity + 1) * sizeof(double));
    qp->weights = pg_doubles(arena, qp->capacity + 1);
    /* g follows x as Hz follows z, so that one pass updates both. */
    double **vectors[] = {&qp->x,      &qp->g,          &qp->lower,  &qp->upper, &qp->normal,
                          &qp->basic,  &qp->root,       &qp->weight, &qp->rise,  &qp->fall,
                          &qp->scores, &qp->anchor_row, &qp->spare};
    size_t count = sizeof vectors / sizeof *vectors;
    double *memory = pg_allocate(arena, stride, count * sizeof(double));
    if (!memory)
        return;
    pg_fill((int64_t)count * stride, 0, memory);
    for (size_t k = 0; k < count; k++)
        *vectors[k] = memory + (int64_t)k * stride;
}

void pg_active_set_create(pg_active_set *qp, int64_t n, bool slack, pg_arena *arena) {
    allocate(qp, n, slack, pg_min_count(n, PG_SMALL_FACE), arena);
}

void pg_active_set_create_on_polytope(pg_active_set *qp, const pg_polytope *polytope,
                                      int64_t capacity, pg_arena *arena) {
    allocate(qp, polytope->n, pg_constraint_count(polytope), capacity, arena);
    if (!(qp->anchors = pg_allocate_struct(arena, sizeof *qp->anchors)))
        return;
    *qp->anchors = (pg_anchors){qp->stride, qp->x, qp->lower, qp->upper, .basic = qp->basic};
    pg_anchors_create(qp->anchors, polytope, arena);
}

const double *pg_active_set_row(pg_active_set *qp, int64_t index) {
    if (index < qp->n && qp->hessian)
        return qp->hessian + index * qp->n;
    pg_fill(qp->n, 0, qp->spare);
    if (index < qp->n) {
        pg_fill(qp->n, 0, qp->scores);
        qp->scores[index] = 1;
        if (qp->failure == PG_OK)
            qp->failure = qp->products.product(qp->products.context, qp->scores, qp->spare);
    }
    return qp->spare;
}

static void set_anchor(pg_active_set *qp, int64_t index) {
    qp->anchor = index;
    qp->basic[index] = 1;
    qp->rise[index] = qp->fall[index] = 0;
    pg_copy(qp->n, pg_active_set_row(qp, index), qp->anchor_row);
}

/* The variable that balances the row most firmly among those that `eligible` weights, or -1. */
static int64_t firmest(pg_active_set *qp, const double *eligible) {
    pg_vec largest = v_zero();
    for (int64_t i = 0; i < qp->stride; i += PG_LANES) {
        pg_vec score = v_mul(v_abs(v_load(qp->normal + i)), v_load(eligible + i));
        v_store(qp->scores + i, score);
        largest = v_max(score, largest);
    }
    double best = v_largest(largest);
    return best > 0 ? pg_index_of(qp->stride, qp->scores, best) : -1;
}

void pg_active_set_restart(pg_active_set *qp) {
    int64_t n = qp->n, stride = qp->stride;
    if (qp->hessian)
        for (int64_t i = 0; i < n; i++)
            qp->root[i] = qp->hessian[i * n + i];
    else
        qp->products.diagonal(qp->products.context, qp->root);
    double largest = pg_norm_max(n, qp->root);
    for (int64_t i = n; i < stride; i++)
        qp->root[i] = 0;
    pg_vec least = v_splat(pg_max(LEAST_ROOT_SHARE * sqrt(largest), LEAST_ROOT));
    for (int64_t i = 0; i < stride; i += PG_LANES) {
        pg_vec root = v_sqrt(v_abs(v_load(qp->root + i)));
        v_store(qp->root + i, root);
        v_store(qp->weight + i, v_div(v_splat(1), v_max(root, least)));
    }
    qp->rank = 0;
    qp->anchor = -1;
    if (qp->anchors) {
        pg_anchors_weigh_slacks(qp->anchors, qp->weight);
        return;
    }
    pg_fill(stride, 0, qp->basic);
    if (!qp->has_row)
        return;
    /* An anchor at a bound works too, after a step of length zero. */
    for (int64_t i = 0; i < stride; i += PG_LANES) {
        pg_vec x = v_load(qp->x + i);
        pg_vec inside = v_both(v_less(v_load(qp->lower + i), x), v_less(x, v_load(qp->upper + i)));
        v_store(qp->rise + i, v_select(inside, v_splat(1), v_splat(BOUND_ANCHOR)));
    }
    set_anchor(qp, firmest(qp, qp->rise));
}

/* A variable that is not basic is priced by its slope over the root of its curvature, in each
 * direction in which it has room. */
static void open_all(pg_active_set *qp) {
    for (int64_t i = 0; i < qp->stride; i += PG_LANES) {
        pg_vec x = v_load(qp->x + i);
        pg_vec weight = v_mul(v_sub(v_splat(1), v_load(qp->basic + i)), v_load(qp->weight + i));
        v_store(qp->rise + i, v_keep(v_less(x, v_load(qp->upper + i)), v_sub(v_zero(), weight)));
        v_store(qp->fall + i, v_keep(v_less(v_load(qp->lower + i), x), weight));
    }
}

static void open_one(pg_active_set *qp, int64_t index) {
    double weight = qp->weight[index];
    qp->basic[index] = 0;
    qp->rise[index] = qp->x[index] < qp->upper[index] ? -weight : 0;
    qp->fall[index] = qp->x[index] > qp->lower[index] ? weight : 0;
}

/* Writes the slopes along a polytope, once each variable on a kink faces the way that it is drawn.
 */
static void find_pull(pg_active_set *qp, double *pull) {
    pg_anchors_pull(qp->anchors, qp->g, pull);
    pg_anchors_cross_kinks(qp->anchors, pull);
    for (int64_t k = 0; k < qp->anchors->listed; k++)
        open_one(qp, qp->anchors->list[k]);
}

/* The most promising variable to free, or -1. */
static int64_t price(pg_active_set *qp, const double *g, double multiplier) {
    pg_vec largest = v_zero();
    for (int64_t i = 0; i < qp->stride; i += PG_LANES) {
        pg_vec slope = v_fma(v_splat(-multiplier), v_load(qp->normal + i), v_load(g + i));
        pg_vec score =
            v_max(v_mul(slope, v_load(qp->rise + i)), v_mul(slope, v_load(qp->fall + i)));
        v_store(qp->scores + i, score);
        largest = v_max(score, largest);
    }
    double best = v_largest(largest);
    return best > 0 ? pg_index_of(qp->stride, qp->scores, best) : -1;
}

/* Builds, in the basis's next row, the direction that raises variable q by one, keeps the row and
 * is conjugate to the basis. Returns its curvature, and in `*root` that of its terms. */
static double conjugate_direction(pg_active_set *qp, int64_t q, double *root) {
    int64_t stride = qp->stride, width = 2 * stride, anchor = qp->anchor < 0 ? q : qp->anchor;
    double ratio = qp->anchor < 0 ? 0 : qp->normal[q] / qp->normal[anchor];
    double *z = qp->basis + qp->rank * width, *image = z + stride;
    const double *row = pg_active_set_row(qp, q);
    for (int64_t j = 0; j < qp->rank; j++) {
        const double *other = qp->basis + j * width + stride;
        qp->weights[j] = ratio * other[anchor] - other[q];
    }
    pg_vec position = v_lane_numbers();
    for (int64_t i = 0; i < stride; i += PG_LANES) {
        v_store(z + i, v_sub(v_keep(v_equal(position, v_splat((double)q)), v_splat(1)),
                             v_keep(v_equal(position, v_splat((double)anchor)), v_splat(ratio))));
        position = v_add(position, v_splat(PG_LANES));
        pg_vec entries = i < qp->n ? v_load_some(row + i, qp->n - i) : v_zero();
        v_store(image + i, v_fma(v_splat(-ratio), v_load(qp->anchor_row + i), entries));
    }
    pg_add_rows(qp->rank, width, qp->basis, qp->weights, z);
    *root = qp->root[q] + (qp->anchor < 0 ? 0 : fabs(z[anchor]) * qp->root[anchor]);
    return image[q] - ratio * image[anchor];
}

/* The same on a polytope. */
static double conjugate_edge(pg_active_set *qp, int64_t q, double *root) {
    pg_anchors *anchors = qp->anchors;
    int64_t n = qp->n, width = 2 * qp->stride;
    double *z = qp->basis + qp->rank * width, *image = z + qp->stride, curvature = 0;
    pg_anchors_edge(anchors, q, z);
    pg_fill(qp->stride, 0, image);
    pg_fill(qp->rank, 0, qp->weights);
    if (!qp->hessian && qp->failure == PG_OK)
        qp->failure = qp->products.product(qp->products.context, z, image);
    for (int64_t k = 0; k < anchors->listed; k++) {
        int64_t i = anchors->list[k];
        double amount = anchors->amounts[k];
        if (qp->hessian)
            pg_add_scaled(n, image, amount, qp->hessian + i * n, image);
        for (int64_t j = 0; j < qp->rank; j++)
            qp->weights[j] -= amount * qp->basis[j * width + qp->stride + i];
    }
    *root = pg_dot_magnitude(n, z, qp->root);
    pg_add_rows(qp->rank, width, qp->basis, qp->weights, z);
    for (int64_t k = 0; k < anchors->listed; k++)
        curvature += anchors->amounts[k] * image[anchors->list[k]];
    return curvature;
}

/* Moves by `step` times a basis-shaped `direction`, or to the first bound on the way. Returns the
 * variable that met its bound, or -1. */
static int64_t move(pg_active_set *qp, double *direction, double step) {
    int64_t stride = qp->stride, blocker = -1;
    pg_vec outside = v_zero();
    for (int64_t i = 0; i < stride; i += PG_LANES) {
        pg_vec x = v_fma(v_splat(step), v_load(direction + i), v_load(qp->x + i));
        outside = v_either(
            outside, v_either(v_less(x, v_load(qp->lower + i)), v_less(v_load(qp->upper + i), x)));
    }
    if (v_bits(outside)) {
        pg_vec least = v_splat(INFINITY), sign = v_splat(copysign(1, step));
        for (int64_t i = 0; i < stride; i += PG_LANES) {
            pg_vec rate = v_mul(sign, v_load(direction + i));
            pg_vec bound =
                v_select(v_less(rate, v_zero()), v_load(qp->lower + i), v_load(qp->upper + i));
            pg_vec room = v_abs(v_div(v_sub(bound, v_load(qp->x + i)), rate));
            v_store(qp->scores + i, room);
            least = v_min(room, least);
        }
        double room = v_smallest(least);
        blocker = pg_index_of(stride, qp->scores, room);
        if (qp->anchors && direction[blocker] != 0 &&
            pg_anchors_only_drift(qp->anchors, direction, blocker)) {
            direction[blocker] = 0;
            return move(qp, direction, step);
        }
        step = copysign(room, step);
    }
    for (int64_t i = 0; i < 2 * stride; i += PG_LANES)
        v_store(qp->x + i, v_fma(v_splat(step), v_load(direction + i), v_load(qp->x + i)));
    if (blocker >= 0) {
        pg_clamp_all(stride, qp->x, qp->lower, qp->upper, qp->x);
        bool falling = signbit(step) != signbit(direction[blocker]);
        qp->x[blocker] = falling ? qp->lower[blocker] : qp->upper[blocker];
    }
    return blocker;
}

/* A reflection gathers a variable's part of the basis into the last direction, which is dropped. */
static void drop_direction(pg_active_set *qp, int64_t index) {
    int64_t width = 2 * qp->stride, last = qp->rank - 1;
    double *mirror = qp->weights, *sum = qp->basis + qp->capacity * width;
    for (int64_t j = 0; j <= last; j++)
        mirror[j] = qp->basis[j * width + index];
    double length = pg_norm(qp->rank, mirror);
    if (length > 0) {
        double pivot = mirror[last] += copysign(length, mirror[last]);
        pg_scale(qp->rank, 1 / length, mirror, mirror);
        pg_fill(width, 0, sum);
        pg_add_rows(qp->rank, width, qp->basis, mirror, sum);
        double factor = -length / fabs(pivot);
        for (int64_t j = 0; j < last; j++) {
            double *row = qp->basis + j * width;
            pg_add_scaled(width, row, factor * mirror[j], sum, row);
            row[index] = 0;
        }
        qp->rank = last;
    }
}

static void fix_anchor(pg_active_set *qp, int64_t index, int64_t heir) {
    int64_t successor = pg_anchors_successor(qp->anchors, index);
    if (successor >= 0)
        drop_direction(qp, index);
    for (int64_t j = 0; j < qp->rank; j++)
        qp->basis[j * 2 * qp->stride + index] = 0;
    if (successor < 0 && (heir == index || qp->basic[heir] != 0)) {
        qp->exact = false; /* the move that brought it here was rounding after all */
        return;
    }
    successor = successor >= 0 ? successor : heir;
    pg_anchors_replace(qp->anchors, index, successor);
    qp->rise[successor] = qp->fall[successor] = 0;
    open_one(qp, index);
}

/* Fixes a basic variable. `heir` takes over from an anchor if no basic variable can. */
static void fix(pg_active_set *qp, int64_t index, int64_t heir) {
    if (qp->anchors && qp->anchors->place[index] >= 0) {
        fix_anchor(qp, index, heir);
        return;
    }
    drop_direction(qp, index);
    open_one(qp, index);
    if (index == qp->anchor) {
        int64_t successor = firmest(qp, qp->basic);
        set_anchor(qp, successor >= 0 ? successor : heir);
    }
}

static void count_move(pg_active_set *qp) {
    int64_t rows = qp->rank + (qp->anchors ? qp->anchors->count : 0) + OTHER_PASSES;
    if (qp->failure == PG_OK)
        qp->failure = pg_spend(qp->watch, (double)(rows * 2 * qp->stride));
}

/* Newton steps on the basic variables, fixing those that meet a bound, until one is complete. */
static void settle(pg_active_set *qp) {
    int64_t stride = qp->stride, width = 2 * stride;
    double *direction = qp->basis + qp->capacity * width;
    while (qp->rank > 0) {
        if (qp->anchors)
            pg_anchors_pull(qp->anchors, qp->g, qp->scores);
        else
            pg_add_scaled(stride, qp->g, -pg_active_set_multiplier(qp), qp->normal, qp->scores);
        pg_row_dots(qp->rank, stride, width, qp->basis, qp->scores, qp->weights);
        pg_fill(width, 0, direction);
        pg_add_rows(qp->rank, width, qp->basis, qp->weights, direction);
        int64_t blocker = move(qp, direction, -1), rank = qp->rank;
        if (blocker < 0)
            return;
        fix(qp, blocker, blocker);
        count_move(qp);
        if (qp->rank == rank)
            return; /* overflow has spoiled the basis */
    }
}

/* The step along a direction whose curvature may be lost in rounding: 0 if its slope is too. Sets
 * `*regular` if the curvature is real and positive. */
static double careful_step(pg_active_set *qp, const double *z, double curvature, double slope,
                           bool *regular) {
    int64_t stride = qp->stride;
    double spread = pg_dot_magnitude(stride, z, qp->root);
    double curvature_noise = NOISE * spread * spread;
    *regular = curvature > curvature_noise;
    if (*regular)
        return -slope / curvature;
    double terms = spread * (pg_dot_magnitude(stride, qp->x, qp->root) + qp->noise_scale);
    terms += qp->anchors ? pg_anchors_push_terms(qp->anchors, z) : 0;
    if (fabs(slope) <= NOISE * (terms + pg_dot_magnitude(stride, z, qp->g)))
        return 0;
    double longest = qp->far / pg_norm_max(stride, z);
    if (curvature > -curvature_noise)
        longest = pg_min(fabs(slope) / curvature_noise, longest);
    return -copysign(longest, slope);
}

static bool is_rounding(const pg_active_set *qp, int64_t q, double slope) {
    double root = q < qp->n || !qp->anchors ? qp->root[q] : 1 / qp->weight[q];
    double terms = root * pg_dot_magnitude(qp->stride, qp->x, qp->root);
    return fabs(slope) <= PG_LEAST_SLOPE * terms;
}

static void free_variable(pg_active_set *qp, int64_t q, double slope) {
    int64_t stride = qp->stride;
    double *z = qp->basis + qp->rank * 2 * stride;
    double root, curvature = (qp->anchors ? conjugate_edge : conjugate_direction)(qp, q, &root);
    double step = -slope / curvature;
    bool regular = curvature > PG_CLEAR_PIVOT * root * root;
    if (!regular)
        step = careful_step(qp, z, curvature, slope, &regular);
    bool at_bound = qp->rise[q] == 0 || qp->fall[q] == 0;
    qp->rise[q] = qp->fall[q] = 0;
    if (at_bound ? step == 0 || is_rounding(qp, q, slope) : step == 0 && !regular) {
        qp->regular = false;
        return;
    }

    int64_t blocker = move(qp, z, step);
    if (blocker == q) {
        open_one(qp, q);
        return;
    }
    if (regular) {
        pg_scale(2 * stride, 1 / sqrt(curvature), z, z);
        qp->basic[q] = 1;
        qp->rank++;
    } else if (blocker < 0) {
        qp->exact = false;
        qp->on_ray = true;
    } else {
        open_one(qp, q);
    }
    if (blocker >= 0) {
        fix(qp, blocker, q);
        settle(qp);
    }
}

/* A variable between its bounds that has no slope is never priced, and may be at a maximum. */
static bool all_inside_are_basic(const pg_active_set *qp) {
    pg_vec open = v_zero();
    for (int64_t i = 0; i < qp->stride; i += PG_LANES)
        open = v_either(open, v_both(v_differ(v_load(qp->rise + i), v_zero()),
                                     v_differ(v_load(qp->fall + i), v_zero())));
    return !v_bits(open);
}

/* One that has no slope is never priced, and yet belongs to the face. */
static int64_t first_inside(const pg_active_set *qp) {
    for (int64_t i = all_inside_are_basic(qp) ? qp->stride : 0; i < qp->stride; i++)
        if (qp->rise[i] != 0 && qp->fall[i] != 0)
            return i;
    return -1;
}

static bool anchors_hold_firmly(pg_active_set *qp) {
    pg_vec rounding =
        v_splat(pg_least_push(qp->blunt) * pg_dot_magnitude(qp->stride, qp->x, qp->root));
    PG_EACH(qp->stride,
            V_PUT(qp->scores, v_max(v_div(rounding, V_GET(qp->weight)), v_splat(DBL_MIN))););
    return pg_anchors_hold_firmly(qp->anchors, qp->g, qp->spare, qp->scores);
}

pg_reason pg_active_set_solve(pg_active_set *qp) {
    qp->exact = qp->regular = true;
    qp->on_ray = false;
    open_all(qp);
    settle(qp);
    int64_t budget = BUDGET_PER_VARIABLE * (qp->anchors ? qp->stride : qp->n) + BUDGET_ANYWAY;
    if (qp->anchors && !qp->hessian) /* each step costs a product, and fixes only one variable */
        budget = pg_min_count(budget, PG_SMALL_FACE);
    for (; qp->failure == PG_OK && !(qp->on_ray && qp->stops_at_ray); budget--) {
        double multiplier = pg_active_set_multiplier(qp);
        double *g = qp->anchors ? qp->spare : qp->g;
        if (qp->anchors)
            find_pull(qp, g);
        int64_t q = price(qp, g, multiplier);
        if (q < 0 && (!qp->anchors || (q = first_inside(qp)) < 0))
            break;
        if (budget == 0 || qp->rank == qp->capacity) {
            qp->exact = false;
            break;
        }
        free_variable(qp, q, g[q] - multiplier * qp->normal[q]);
        count_move(qp);
    }
    qp->regular &= qp->exact && (qp->anchors ? anchors_hold_firmly(qp) : all_inside_are_basic(qp));
    pg_reason failure = qp->failure;
    qp->failure = PG_OK;
    return failure;
}

double pg_active_set_softness(const pg_active_set *qp) {
    pg_vec sum = v_zero();
    for (int64_t j = 0; j < qp->rank; j++) {
        const double *z = qp->basis + j * 2 * qp->stride;
        for (int64_t i = 0; i < qp->stride; i += PG_LANES)
            sum = v_fma(v_load(z + i), v_load(z + i), sum);
    }
    return v_sum(sum);
}

double pg_active_set_response(pg_active_set *qp, const double *v) {
    pg_row_dots(qp->rank, qp->n, 2 * qp->stride, qp->basis, v, qp->weights);
    return pg_dot(qp->rank, qp->weights, qp->weights);
}

void pg_active_set_motion(pg_active_set *qp, const double *v, double *motion) {
    pg_row_dots(qp->rank, qp->n, 2 * qp->stride, qp->basis, v, qp->weights);
    pg_row_combination(qp->rank, qp->stride, 2 * qp->stride, qp->basis, qp->weights, NULL, motion);
}

void pg_active_set_spread(const pg_active_set *qp, const double *errors, double *out) {
    pg_fill(qp->n, 0, out);
    for (int64_t j = 0; j < qp->rank; j++) {
        const double *z = qp->basis + j * 2 * qp->stride;
        pg_vec slope = v_splat(pg_product_norm(qp->n, z, errors));
        PG_EACH(qp->n, V_PUT(out, v_fma(slope, v_abs(V_GET(z)), V_GET(out))););
    }
}

double pg_active_set_residual(pg_active_set *qp) {
    pg_vec largest = v_zero();
    pg_anchors_pull(qp->anchors, qp->g, qp->spare);
    PG_EACH(qp->n, {
        pg_vec pull = V_GET(qp->spare), x = V_GET(qp->x);
        pg_vec open = v_select(v_less(pull, v_zero()), v_less(x, V_GET(qp->upper)),
                               v_less(V_GET(qp->lower), x));
        largest = v_max(v_keep(open, v_abs(pull)), largest);
    });
    return v_largest(largest);
}
