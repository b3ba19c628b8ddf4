#include "linear/dual_misses.h"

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

/* Uses the held constraints, and the most violated of the rest: at most half as many as there is
 * room for, or else the worst. */
static void choose_constraints(pg_dual *self) {
    double *joining = self->wanted, least = 0;
    int64_t violated = 0, room = self->polytope->n;
    for (int64_t j = 0; j < self->count; j++) {
        bool held = pg_is_held(self, j);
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
        self->used[j] = pg_is_held(self, j) | (self->excess[j] > least);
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
        if (!pg_is_held(self, j))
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
            bool real =
                !triangle->can_orthogonalise && fabs(push[i]) > PG_NEARLY_MET * self->work[i];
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
        return pg_dual_judge_ray(self, slope);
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
    pg_dual_be_strict(self);
    pg_pieces_aim(&self->pieces, z, self->multipliers, penalty);
    int64_t budget = STEPS_ANYWAY +
                     STEPS_PER_CONSTRAINT * (self->count + pg_min_count(self->count, polytope->n));
    for (int64_t step = 0, moves = 0, refinements = 0, landings = 0; step < budget; step++) {
        triangle->reusable &= !pg_pieces_locate(&self->pieces);
        double worst = pg_dual_measure(self);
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
        if (worst >= PG_NEARLY_MET && 2 * step < budget)
            refinements = 0;
        if (worst < PG_NEARLY_MET && ++refinements > REFINEMENTS)
            pg_dual_relent(self);
        if (step >= BOLD_STEPS && pg_dual_relent_near_origin(self))
            continue;
        bool bold = step < BOLD_STEPS || moves++ % 2; /* a bold one may get nowhere */
        pg_reason reason = take_step(self, bold);
        if (reason == PG_DECLINED && bold)
            reason = take_step(self, false);
        bool doubt = reason == PG_DECLINED || step == BOLD_STEPS + self->count;
        if (reason != PG_OK && reason != PG_DECLINED)
            return reason;
        if (doubt && triangle->can_orthogonalise && !triangle->orthogonal)
            triangle->orthogonal = true;
        else if (reason == PG_DECLINED && !pg_dual_relent(self) &&
                 !pg_dual_relent_near_origin(self))
            break;
    }
    return PG_INEXACT_PROJECTION;
}

pg_reason pg_dual_response(pg_dual *self, const double *v, double *response) {
    const pg_pieces *pieces = &self->pieces;
    for (int64_t j = 0; j < self->count; j++)
        self->used[j] = pg_is_held(self, j);
    PG_TRY(pg_triangle_factor(&self->triangle, self->used, self->watch));
    pg_multiply(pieces->n, v, pieces->open, self->work);
    double whole = pg_dot(pieces->n, self->work, self->work);
    pg_multiply(pieces->n, self->work, pieces->open, self->work);
    pg_polytope_rates(self->polytope, pieces->normals, self->work, self->wanted);
    *response = pg_max(whole - pg_triangle_across(&self->triangle, self->wanted), 0);
    return PG_OK;
}

pg_reason pg_dual_motion(pg_dual *self, const double *v, double *motion) {
    const pg_pieces *pieces = &self->pieces;
    double response;
    PG_TRY(pg_dual_response(self, v, &response));
    pg_triangle_solve(&self->triangle, self->wanted, NULL, self->change);
    pg_polytope_combine(self->polytope, pieces->normals, self->change, motion);
    PG_EACH(pieces->n, {
        pg_vec open = V_GET(pieces->open);
        V_PUT(motion, v_mul(v_mul(v_sub(V_GET(v), V_GET(motion)), open), open));
    });
    return PG_OK;
}
