#include "linear/dual.h"

/* The share of its terms by which a constraint may be missed, when rounding in the data or in a
 * degenerate corner keeps it from being met. */
#define NEARLY_MET 1e-10
enum { LENIENCY_GROWTH = 4 };

/* Below this share of its terms, a sum that should cancel has done so. */
#define CANCELLED 1e-13

/* Steps that change many bounds and constraints at once can zigzag. After this many, each round
 * only lets go of them until its relaxed problem is solved, so that no face is met twice. */
enum { BOLD_STEPS = 40 };

/* Steps that only refine, before rounding is taken to be what is left. Until half the budget is
 * spent, they must be in a row. */
enum { REFINEMENTS = 4 };

/* Refining after variables have landed on their edges can lift them off again. */
enum { MOST_LANDINGS = 2 };

/* A search that goes this many times as far as Newton's step may be following its rounding. */
#define LONGEST_SEARCH 1e6

/* Bounds beyond this may stand in for infinity, so their rounding excuses nothing. */
#define LARGEST_EDGE 1e7

enum { STEPS_ANYWAY = 200, STEPS_PER_CONSTRAINT = 20 };

/* Passes over the pieces in each step. */
enum { PASSES = 20 };

void pg_dual_create(pg_dual *self, const pg_polytope *polytope, pg_watch *watch, pg_arena *arena) {
    int64_t count = pg_constraint_count(polytope);
    *self =
        (pg_dual){polytope, watch, .count = count, .used = pg_allocate(arena, count, sizeof(bool))};
    double **per_constraint[] = {&self->multipliers, &self->excess,   &self->terms,
                                 &self->tolerance,   &self->change,   &self->leniency,
                                 &self->floor,       &self->released, &self->wanted};
    double **per_variable[] = {&self->work, &self->ones};
    pg_vectors(arena, count, per_constraint, PG_COUNT(per_constraint));
    pg_vectors(arena, polytope->n, per_variable, PG_COUNT(per_variable));
    pg_pieces_create(&self->pieces, polytope, arena);
    pg_triangle_create(&self->triangle, polytope, self->pieces.normals, self->pieces.open, arena);
    if (!arena->failed)
        pg_fill(polytope->n, 1, self->ones);
}

static bool is_held(const pg_dual *self, int64_t j) {
    return self->polytope->equality[j] | (self->multipliers[j] > 0);
}

/* Leaves an excess only where something is to be done, and returns the largest beside its terms. */
static double measure(pg_dual *self) {
    const pg_pieces *pieces = &self->pieces;
    double worst = 0;
    pg_polytope_excess(self->polytope, pieces->x, self->excess, self->terms);
    for (int64_t k = 0; k < self->polytope->ball_count && pieces->relaxed; k++)
        self->excess[self->polytope->rows.rows + k] -= pg_pieces_overrun(pieces, k);
    self->error = 0;
    for (int64_t j = 0; j < self->count; j++) {
        double miss = is_held(self, j)  ? fabs(self->excess[j])
                      : pieces->relaxed ? 0
                                        : self->excess[j];
        if (!isfinite(self->terms[j]))
            return NAN;
        self->tolerance[j] = self->leniency[j] * self->terms[j] + self->floor[j] + PG_TINY;
        if (miss > self->tolerance[j]) {
            worst = pg_max(miss / (self->terms[j] + miss), worst);
            continue;
        }
        self->excess[j] = 0;
        if (miss > PG_FEW_ROUNDINGS * PG_EPSILON * self->terms[j])
            self->error = pg_max(self->error, miss);
    }
    return worst;
}

/* Uses the held constraints, and the most violated of the rest: at most half as many as there is
 * room for, or else the worst. */
static void choose_constraints(pg_dual *self) {
    double *joining = self->wanted, least = 0;
    int64_t violated = 0, room = self->polytope->n;
    for (int64_t j = 0; j < self->count; j++) {
        bool held = is_held(self, j);
        joining[violated] = self->excess[j];
        violated += !held & (self->excess[j] > 0);
        room -= held;
    }
    while (violated > 1 && violated > room / 2) {
        double mean = pg_sum(violated, joining) / (double)violated;
        int64_t kept = 0;
        for (int64_t k = 0; k < violated; k++) {
            joining[kept] = joining[k];
            kept += joining[k] > mean;
        }
        if (kept == 0 || kept == violated)
            break;
        violated = kept;
        least = mean;
    }
    for (int64_t j = 0; j < self->count; j++)
        self->used[j] = is_held(self, j) | (self->excess[j] > least);
}

/* How much of each constraint's excess a change in the multipliers removes, on the current face. */
static void find_rates(pg_dual *self, const double *change, double *out) {
    const pg_pieces *pieces = &self->pieces;
    pg_polytope_combine(self->polytope, pieces->normals, change, self->work);
    PG_EACH(pieces->n, V_PUT(self->work, v_mul(v_mul(V_GET(self->work), V_GET(pieces->open)),
                                               V_GET(pieces->open))););
    pg_polytope_rates(self->polytope, pieces->normals, self->work, out);
}

/* Newton's direction, without the constraints whose multipliers it would make negative: those at
 * zero, and with `bold` any. It is `idle` if it leaves the free variables where they are. */
static pg_reason find_direction(pg_dual *self, bool bold, bool *idle) {
    choose_constraints(self);
    pg_fill(self->count, 0, self->released);
    pg_copy(self->count, self->excess, self->wanted);
    for (bool dropped = true, any_released = false; dropped;) {
        PG_TRY(pg_triangle_factor(&self->triangle, self->used, self->watch));
        if (any_released && self->triangle.orthogonal)
            return find_direction(self, false, idle);
        if (any_released) {
            find_rates(self, self->released, self->wanted);
            pg_subtract(self->count, self->excess, self->wanted, self->wanted);
        }
        *idle = pg_triangle_solve(&self->triangle, self->wanted, self->tolerance, self->change);
        bool releases = bold && !*idle && !self->triangle.orthogonal;
        dropped = false;
        for (int64_t j = 0; j < self->count; j++) {
            double multiplier = self->multipliers[j];
            if (self->polytope->equality[j] || !(multiplier + self->change[j] < 0) ||
                (multiplier > 0 && !releases))
                continue;
            self->used[j] = false;
            self->released[j] = -multiplier;
            any_released |= multiplier > 0;
            dropped = true;
        }
    }
    if (!*idle)
        pg_add_scaled(self->count, self->change, 1, self->released, self->change);
    return PG_OK;
}

/* The size of the terms in each variable's push, from these multipliers. */
static void size_pushes(const pg_dual *self, const double *multipliers, double *out) {
    const pg_polytope *polytope = self->polytope;
    const pg_matrix *rows = &polytope->rows;
    pg_fill(polytope->n, 0, out);
    for (int64_t j = 0; j < self->count; j++) {
        double weight = fabs(multipliers[j]);
        if (weight > 0 && j < rows->rows && rows->layout == PG_COMPRESSED) {
            for (int64_t k = rows->starts[j]; k < rows->starts[j + 1]; k++)
                out[rows->indices[k]] += weight * fabs(rows->values[k]);
        } else if (weight > 0) {
            const double *normal = j < rows->rows ? rows->values + j * polytope->n
                                                  : polytope->terms[j - rows->rows].weight;
            PG_EACH(polytope->n,
                    V_PUT(out, v_fma(v_splat(weight), v_abs(V_GET(normal)), V_GET(out))););
        }
    }
}

/* One step of iterative refinement, for factors that came from the Gram matrix. */
static void refine_idle_direction(pg_dual *self) {
    find_rates(self, self->change, self->wanted);
    pg_triangle_solve(&self->triangle, self->wanted, NULL, self->released);
    pg_subtract(self->count, self->change, self->released, self->change);
    for (int64_t j = 0; j < self->count; j++)
        if (!is_held(self, j))
            self->change[j] = pg_max(self->change[j], 0);
}

/* An idle direction may be followed for ever, so rounding in its pushes would be too. Returns
 * whether those on the free variables were rounding, as they should be. */
static bool push_idly(pg_dual *self) {
    pg_pieces *pieces = &self->pieces;
    const pg_triangle *triangle = &self->triangle;
    double largest = 0;
    if (!triangle->orthogonal)
        refine_idle_direction(self);
    for (int64_t k = 0; k < triangle->rank; k++) {
        const pg_triangle_row *row = triangle->independent[k];
        largest = pg_max(largest, fabs(self->change[row->constraint]) * row->pivot);
    }
    for (int64_t k = 0; k < triangle->rank; k++) {
        const pg_triangle_row *row = triangle->independent[k];
        double length = hypot(row->pivot, pg_norm(row->end - row->start, row->coordinates));
        if (fabs(self->change[row->constraint]) * length <= CANCELLED * largest)
            self->change[row->constraint] = 0;
    }
    pg_pieces_push(pieces, self->change, NULL);
    size_pushes(self, self->change, self->work);
    bool cancelled = true;
    for (int64_t piece = 0; piece < pieces->count; piece++) {
        double *push = pieces->pushes + piece * pieces->n;
        for (int64_t i = 0; i < pieces->n; i++) {
            bool rounding = fabs(push[i]) <= CANCELLED * self->work[i];
            bool free = pieces->piece[i] == (double)piece;
            cancelled &= rounding || !free;
            /* Rows that cannot be orthogonalised may only have seemed to depend on each other. */
            bool real = !triangle->can_orthogonalise && fabs(push[i]) > NEARLY_MET * self->work[i];
            push[i] = rounding || (free && !real) ? 0 : push[i];
        }
    }
    return cancelled;
}

/* Scales the direction, sets its pushes, and returns the dual's slope along it; 0 if the factors
 * must be found with more care. */
static double set_pushes(pg_dual *self, bool idle, double scale) {
    pg_triangle *triangle = &self->triangle;
    pg_scale(self->count, scale, self->change, self->change);
    if (idle) {
        if (!push_idly(self) && triangle->can_orthogonalise && !triangle->orthogonal)
            return 0;
    } else if (triangle->orthogonal) {
        pg_triangle_push(triangle, self->work);
        pg_scale(self->polytope->n, scale, self->work, self->work);
        pg_pieces_push(&self->pieces, self->change, self->work);
    } else {
        pg_pieces_push(&self->pieces, self->change, NULL);
    }
    return pg_dot(self->count, self->change, self->excess);
}

static double steps_until_pulling(const pg_dual *self, int64_t j) {
    return self->polytope->equality[j] || !(self->change[j] < 0)
               ? INFINITY
               : self->multipliers[j] / -self->change[j];
}

/* Allows more of a miss to the constraints that have one, and returns whether any had room left. */
static bool relent(pg_dual *self) {
    bool relented = false;
    for (int64_t j = 0; j < self->count; j++) {
        bool may = self->excess[j] != 0 && self->leniency[j] < NEARLY_MET;
        self->leniency[j] *= may ? LENIENCY_GROWTH : 1;
        relented |= may;
    }
    return relented;
}

static bool excuse(pg_dual *self, int64_t j, double miss) {
    self->floor[j] = miss;
    self->excused_size = pg_max(pg_norm_max(self->pieces.n, self->pieces.x), self->excused_size);
    return true;
}

/* On the way in from a far point, what was rounding soon no longer is. */
static void forget_excuses(pg_dual *self) {
    pg_fill(self->count, 0, self->floor);
    self->excused_size = 0;
}

/* Near the origin a row's terms vanish, though its offset was rounded beside the usual size of x.
 * Allows for that, and returns whether it excuses any miss. */
static bool relent_near_origin(pg_dual *self) {
    const pg_pieces *pieces = &self->pieces;
    pg_vec size = v_splat(pg_norm_max(pieces->n, pieces->x));
    PG_EACH(pieces->n, V_PUT(self->work, v_min(V_GET(pieces->travel), size)););
    for (int64_t at = 0; at <= pieces->count * pieces->n; at += pieces->n)
        PG_EACH(pieces->n, {
            pg_vec edge = v_abs(V_GET(pieces->edges + at));
            V_PUT(self->work,
                  v_max(v_keep(v_less(edge, v_splat(LARGEST_EDGE)), edge), V_GET(self->work)));
        });
    pg_polytope_excess(self->polytope, self->work, self->wanted, self->released);
    bool excused = false;
    for (int64_t j = 0; j < self->count; j++) {
        double rounding = PG_MET * self->released[j];
        if (self->excess[j] != 0 && fabs(self->excess[j]) <= rounding) {
            excused = excuse(self, j, rounding);
        }
    }
    return excused;
}

/* A row with small terms can depend on others with large ones, and then inherits their rounding. */
static bool inherit_rounding(pg_dual *self, double terms) {
    double rounding =
        PG_FEW_ROUNDINGS * PG_EPSILON * terms / pg_norm_max(self->count, self->change);
    bool excused = false;
    for (int64_t j = 0; j < self->count; j++) {
        double miss = fabs(self->excess[j]);
        if (self->change[j] != 0 && miss > 0 && miss <= rounding) {
            excused = excuse(self, j, LENIENCY_GROWTH * miss);
        }
    }
    return excused;
}

/* An endless direction with this slope left is Farkas's proof, if that is clear of rounding. */
static pg_reason judge_ray(pg_dual *self, double slope) {
    double terms = pg_dot_magnitude(self->count, self->change, self->terms);
    bool excused = slope <= NEARLY_MET * terms && (relent(self) || inherit_rounding(self, terms));
    if (excused || relent_near_origin(self))
        return PG_OK;
    return slope > PG_FEW_ROUNDINGS * PG_EPSILON * terms ? PG_EMPTY_POLYHEDRON : PG_DECLINED;
}

/* PG_DECLINED if the direction leads nowhere. */
static pg_reason take_step(pg_dual *self, bool bold) {
    bool idle;
    PG_TRY(find_direction(self, bold, &idle));
    double scale =
        pg_unit_scale(pg_norm_max(self->count, self->change)); /* squares stay in range */
    double slope = set_pushes(self, idle, scale), limit = INFINITY;
    if (!(slope > 0))
        return PG_DECLINED;
    for (int64_t j = 0; j < self->count; j++)
        limit = pg_min(steps_until_pulling(self, j), limit);
    double rounding = pg_dot_magnitude(self->count, self->change, self->tolerance);
    double steps = pg_pieces_search(&self->pieces, limit, pg_min(rounding, 0.5 * slope), &slope);
    if (!idle && !(steps * scale <= LONGEST_SEARCH))
        steps = 1 / scale;
    if (!(steps < INFINITY))
        return judge_ray(self, slope);
    pg_pieces_move(&self->pieces, steps);
    for (int64_t j = 0; j < self->count; j++)
        self->multipliers[j] = steps_until_pulling(self, j) <= steps
                                   ? 0
                                   : self->multipliers[j] + steps * self->change[j];
    return PG_OK;
}

/* Puts on an edge the variables that only rounding keeps off it, and tells if there were any. */
static bool land(pg_dual *self) {
    size_pushes(self, self->multipliers, self->work);
    if (!pg_pieces_land(&self->pieces, self->work))
        return false;
    for (int64_t j = 0; j < self->count; j++)
        self->leniency[j] = pg_max(self->leniency[j], PG_FEW_ROUNDINGS * PG_EPSILON);
    return true;
}

pg_reason pg_dual_solve(pg_dual *self, const double *z, const double *scale, double penalty,
                        double *x) {
    const pg_polytope *polytope = self->polytope;
    pg_triangle *triangle = &self->triangle;
    double work = (double)(PASSES * self->pieces.count * polytope->n + polytope->rows.stored);
    self->pieces.scale = scale ? scale : self->ones;
    self->pieces.x = x;
    triangle->orthogonal = self->pieces.relaxed = false;
    pg_fill(self->count, PG_MET, self->leniency);
    forget_excuses(self);
    pg_pieces_aim(&self->pieces, z, self->multipliers, penalty);
    int64_t budget = STEPS_ANYWAY +
                    STEPS_PER_CONSTRAINT * (self->count + pg_min_count(self->count, polytope->n));
    for (int64_t step = 0, refinements = 0, landings = 0; step < budget; step++) {
        triangle->reusable &= !pg_pieces_locate(&self->pieces);
        if (self->excused_size > 0 && self->excused_size > LENIENCY_GROWTH * pg_norm_max(polytope->n, x))
            forget_excuses(self);
        double worst = measure(self);
        if (worst == 0 && self->pieces.relaxed) {
            self->pieces.relaxed = false;
            continue;
        }
        if (worst == 0 && step > 0 && landings++ < MOST_LANDINGS && land(self))
            continue;
        self->pieces.relaxed = step >= BOLD_STEPS;
        if (!(worst > 0))
            return worst == 0 ? PG_OK : PG_BAD_POINT;
        PG_TRY(pg_spend(self->watch, work));
        if (worst >= NEARLY_MET && 2 * step < budget)
            refinements = 0;
        if (worst < NEARLY_MET && ++refinements > REFINEMENTS)
            relent(self);
        if (step >= BOLD_STEPS && relent_near_origin(self))
            continue;
        bool bold = step < BOLD_STEPS || step % 2;
        pg_reason reason = take_step(self, bold);
        if (reason == PG_DECLINED && bold)
            reason = take_step(self, false);
        bool doubt = reason == PG_DECLINED || step == BOLD_STEPS + self->count;
        if (reason != PG_OK && reason != PG_DECLINED)
            return reason;
        if (doubt && triangle->can_orthogonalise && !triangle->orthogonal)
            triangle->orthogonal = true;
        else if (reason == PG_DECLINED && !relent(self) && !relent_near_origin(self))
            break;
    }
    return PG_INEXACT_PROJECTION;
}

pg_reason pg_dual_response(pg_dual *self, const double *v, double *response) {
    const pg_pieces *pieces = &self->pieces;
    for (int64_t j = 0; j < self->count; j++)
        self->used[j] = is_held(self, j);
    PG_TRY(pg_triangle_factor(&self->triangle, self->used, self->watch));
    pg_multiply(pieces->n, v, pieces->open, self->work);
    double whole = pg_dot(pieces->n, self->work, self->work);
    pg_multiply(pieces->n, self->work, pieces->open, self->work);
    pg_polytope_rates(self->polytope, pieces->normals, self->work, self->wanted);
    *response = pg_max(whole - pg_triangle_across(&self->triangle, self->wanted), 0);
    return PG_OK;
}
