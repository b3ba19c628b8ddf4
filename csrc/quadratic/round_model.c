#include "quadratic/round_model.h"

/* Enough to bisect down to rounding, as the trust region's hard case needs. */
enum { MOST_GUESSES = 100 };

/* Beside a first guess: the range of multipliers in which both matrices still count. */
#define LARGEST 1e14
#define SMALLEST 1e-14

/* Where a face cannot reach the boundary, the multiplier changes by this factor, then its square.
 */
#define FIRST_STRIDE 4

/* Beside x: solutions on both sides of the boundary that are this close differ by rounding.
 * Between rows at a narrow angle they may come no closer than the second. */
#define SAME_POINT 1e-11
#define NOISY_POINT 1e-6

/* Beside the round set's push: what sliding onto the boundary may leave unbalanced. */
#define UNBALANCED (16 * PG_EPSILON)

/* A step is long if it shrinks x by this factor. So many gain all the digits that there are. */
#define LONG_STEP 1e3
enum { MOST_APPROACHES = 24 };

/* The sets are apart only if the distance has stopped falling with the multiplier, to this power.
 */
#define STILL_FALLING 1e-3

/* The multipliers that are known to be too small and too large. */
typedef struct {
    double low, high, stride, smallest, largest;
    bool has_outer, both_exact; /* a solution for `low`; and it is as exact as that for `high` */
} bracket;

void pg_round_model_create(pg_round_model *self, const pg_polytope *polytope, const pg_round *round,
                           const pg_matrix *hessian, pg_watch *watch, pg_arena *arena) {
    *self = (pg_round_model){.multiplier = NAN};
    pg_pencil_create(&self->pencil, polytope, round, hessian, watch, arena);
    double **vectors[] = {&self->x,     &self->normal, &self->work,  &self->image,
                          &self->start, &self->inner,  &self->outer, &self->gradient};
    pg_vectors(arena, round->n, vectors, PG_COUNT(vectors));
}

/* The multiplier at which Q's diagonal would balance the gradient, or else the Hessian. */
static double natural_multiplier(pg_round_model *self, const pg_round_problem *problem) {
    const pg_round *round = self->pencil.round;
    int64_t n = round->n, counted = 0;
    double stiffness = 0,
           reach = pg_round_reach(round, problem->from, self->work, self->image).distance;
    if (problem->hessian)
        pg_matrix_diagonal(problem->hessian, self->image);
    for (int64_t i = 0; i < n; i++) {
        double root = round->roots ? round->roots[i] : 1;
        self->work[i] = root > 0 ? problem->g[i] / root : 0;
        stiffness += root > 0 ? (problem->hessian ? fabs(self->image[i]) : 1) / root / root : 0;
        counted += root > 0;
    }
    double slope = pg_norm(n, self->work) / sqrt((double)counted);
    double radius = round->radius > 0 ? round->radius : reach;
    double natural =
        pg_max(slope / radius, stiffness / (double)counted * pg_max(reach / radius, 1));
    return natural > 0 ? pg_min(natural, DBL_MAX / LARGEST) : 1;
}

/* The multiple of a step at which a point at this distance meets the boundary, given the step's
 * products with the point's normal and with its own image. It is the smaller root. */
static double crossing(double radius, double distance, double rate, double bend) {
    double room = (radius - distance) * (radius + distance);
    double root = sqrt(rate * rate + bend * room);
    return rate < 0 && room > 0 ? (root - rate) / bend : room / (rate + copysign(root, rate));
}

/* The point of the boundary between the two sides' solutions. */
static void interpolate(pg_round_model *self) {
    const pg_round *round = self->pencil.round;
    int64_t n = round->n;
    double *way = self->outer;
    pg_reach reach = pg_round_reach(round, self->inner, self->work, self->normal);
    pg_subtract(n, self->outer, self->inner, way);
    pg_round_apply(round, way, self->image);
    double share = crossing(round->radius, reach.distance, pg_dot(n, self->normal, way),
                            pg_dot(n, self->image, way));
    pg_add_scaled(n, self->inner, pg_min(pg_max(share, 0), 1), way, self->x);
    pg_clamp_all(n, self->x, self->pencil.lower, self->pencil.upper, self->x);
}

static pg_reason accept(pg_round_model *self) {
    pg_copy(self->pencil.n, self->pencil.x, self->x);
    self->exact = self->pencil.exact;
    self->regular = self->pencil.regular;
    return PG_OK;
}

/* Fits a + b / (multiplier + c)^2 to the squared distance and its first two derivatives on this
 * face. That is exact for a linear objective, and converges cubically. `*next` is NaN if it finds
 * no crossing, and `*met` tells if the solution has been slid onto the boundary instead. */
static pg_reason follow_face(pg_round_model *self, pg_reach reach, double *next, bool *met) {
    const pg_round *round = self->pencil.round;
    int64_t n = round->n;
    double radius = round->radius;
    /* In units of the distance and of the motion, so that squares stay in range. */
    pg_scale(n, 1 / reach.distance, self->normal, self->work);
    PG_TRY(pg_pencil_motion(&self->pencil, self->work, &self->motion));
    double rate = pg_dot(n, self->work, self->motion), share = radius / reach.distance;
    pg_scale(n, 1 / rate, self->motion, self->work);
    pg_round_apply(round, self->work, self->image);
    double bend = pg_dot(n, self->work, self->image), excess = (1 - share) * (1 + share);
    double root = sqrt(1 - bend * excess), slide = excess / (1 + root), change = slide / rate;
    self->elasticity = rate * self->multiplier;
    self->sway = rate > 0 ? reach.rounding / rate : 0;
    *met = fabs(reach.distance - radius) <= reach.rounding ||
           (fabs(change * slide) * sqrt(bend) <= UNBALANCED * (self->multiplier + change) &&
            pg_pencil_slide(&self->pencil, -change * reach.distance));
    *next = self->multiplier + (rate > 0 && root > 0 ? excess / rate / (root * (1 + root)) : NAN);
    return PG_OK;
}

/* A guess within the bracket; NaN once that has closed. */
static double safeguard(bracket *range, double guess) {
    double low = range->low, high = range->high;
    if (low >= range->largest || high - low <= PG_EPSILON * low)
        return NAN;
    if (guess > pg_max(low, 0) && guess < high)
        return pg_min(guess, range->largest);
    if (low < 0 && (guess <= 0 || high <= range->smallest))
        return 0;
    if (low > 0 && high < INFINITY)
        return high > 2 * low ? sqrt(low) * sqrt(high) : low + 0.5 * (high - low);
    double stride = range->stride;
    range->stride = pg_min(stride * stride, LARGEST);
    if (high < INFINITY)
        return high > range->smallest ? pg_max(high / stride, range->smallest) : NAN;
    return low > 0 ? pg_min(low * stride, range->largest) : range->largest / LARGEST;
}

static double gap_between_sides(const pg_round_model *self, const bracket *range) {
    return range->has_outer && range->high < INFINITY && range->both_exact
               ? pg_distance_max(self->pencil.n, self->inner, self->outer)
               : INFINITY;
}

static bool sides_agree(const pg_round_model *self, const bracket *range, double share) {
    double gap = gap_between_sides(self, range);
    return gap < INFINITY && gap <= share * pg_norm_max(self->pencil.n, self->inner);
}

static pg_reason conclude(pg_round_model *self, const bracket *range, double first_distance,
                          double least_distance) {
    double radius = self->pencil.round->radius;
    bool convex = !self->pencil.problem.hessian;
    self->exact = sides_agree(self, range, convex ? PG_HUGE : NOISY_POINT);
    self->regular = false;
    if (range->high < INFINITY) {
        self->error = gap_between_sides(self, range);
        self->multiplier = range->high;
        pg_copy(self->pencil.n, self->inner, self->x);
        if (range->has_outer)
            interpolate(self);
        return PG_OK;
    }
    self->multiplier = NAN;
    if (range->low < range->largest || !range->has_outer || !range->both_exact)
        return PG_DECLINED;
    pg_copy(self->pencil.n, self->outer, self->x);
    self->exact = true;
    if (least_distance <= radius * (1 + PG_NEARLY_MET))
        return PG_OK;
    if (!(self->elasticity > STILL_FALLING))
        return PG_DISJOINT_SETS;
    return least_distance <= radius + PG_NEARLY_MET * first_distance ? PG_OK : PG_DECLINED;
}

static pg_reason solve_at_multiplier(pg_round_model *self, bool has_moved) {
    pg_pencil *pencil = &self->pencil;
    int64_t n = pencil->n;
    const double *start = self->start;
    PG_TRY(pg_pencil_solve(pencil, self->multiplier, start));
    /* Rounding can foil one way through a degenerate corner, and seldom two. */
    if (!pencil->exact && !pencil->unbounded && has_moved)
        PG_TRY(pg_pencil_solve(pencil, self->multiplier, start = pencil->problem.from));
    /* A projection from far away leaves the rounding of its start. */
    for (int pass = 0; pass < MOST_APPROACHES && pencil->exact && !pencil->problem.hessian &&
                       pg_norm_max(n, start) > LONG_STEP * pg_norm_max(n, pencil->x);
         pass++) {
        pg_copy(n, pencil->x, self->start);
        PG_TRY(pg_pencil_solve(pencil, self->multiplier, start = self->start));
    }
    return PG_OK;
}

pg_reason pg_round_model_solve(pg_round_model *self, const pg_round_problem *problem) {
    pg_pencil *pencil = &self->pencil;
    const pg_round *round = pencil->round;
    int64_t n = round->n;
    double natural = natural_multiplier(self, problem), first_distance = 0,
           least_distance = INFINITY;
    bracket range = {-1,    INFINITY, FIRST_STRIDE, SMALLEST * natural, LARGEST * natural,
                     false, true};
    bool inner_exact = true, outer_exact = true;
    pg_pencil_pose(pencil, problem);
    pg_copy(n, problem->from, self->start);
    self->multiplier = self->multiplier >= 0 ? self->multiplier : natural;
    self->sway = self->error = 0;
    for (int guess = 0; guess < MOST_GUESSES && !isnan(self->multiplier); guess++) {
        double next = NAN;
        pg_reason reason = solve_at_multiplier(self, guess > 0);
        if (reason != PG_OK && reason != PG_DECLINED)
            return reason;
        bool solved = reason == PG_OK && pg_all_finite(n, pencil->x), inside = false;
        if (solved) {
            pg_reach reach = pg_round_reach(round, pencil->x, self->work, self->normal);
            bool met = false;
            inside = pg_is_within(round, reach);
            /* Between two sides, a ray that ends inside is level: the hard case has been found. */
            if (inside && pencil->unbounded && range.has_outer && range.high < INFINITY)
                break;
            if (inside && pencil->unbounded)
                return PG_DECLINED; /* the round set is open that way */
            if (inside && self->multiplier == 0)
                return accept(self);
            if (!pencil->unbounded)
                PG_TRY(follow_face(self, reach, &next, &met));
            if (met)
                return accept(self);
            pg_copy(n, pencil->x, inside ? self->inner : self->outer);
            *(inside ? &inner_exact : &outer_exact) = pencil->exact;
            first_distance = pg_max(reach.distance, first_distance);
            least_distance = inside ? least_distance : reach.distance - reach.rounding;
            /* With no faces to keep, the given point is the likelier to show negative curvature. */
            if (pencil->exact && (pencil->source || !problem->hessian))
                pg_copy(n, pencil->x, self->start);
        }
        *(inside ? &range.high : &range.low) = self->multiplier;
        range.has_outer = inside ? range.has_outer : solved;
        range.both_exact = inner_exact && outer_exact;
        self->multiplier = sides_agree(self, &range, SAME_POINT) ? NAN : safeguard(&range, next);
    }
    return conclude(self, &range, first_distance, least_distance);
}

pg_reason pg_round_model_project(pg_round_model *self, pg_round_problem problem, const double *z,
                                 double *x) {
    const pg_round *round = self->pencil.round;
    int64_t n = round->n;
    self->error = 0;
    if (pg_is_within(round, pg_round_reach(round, x, self->work, self->normal)))
        return PG_OK;
    pg_subtract(n, x, z, self->gradient);
    problem.from = x;
    problem.g = self->gradient;
    self->multiplier = 0;
    pg_reason reason = pg_round_model_solve(self, &problem);
    if (reason == PG_DECLINED || (reason == PG_OK && !self->exact))
        return PG_INEXACT_PROJECTION;
    PG_TRY(reason);
    pg_copy(n, self->x, x);
    return PG_OK;
}

void pg_round_model_blur(pg_round_model *self, double *out) {
    int64_t n = self->pencil.n;
    pg_scale(n, self->multiplier, self->normal, self->work);
    pg_pencil_blur(&self->pencil, self->work, out);
    pg_scale(n, PG_EPSILON, out, out);
    PG_EACH(self->multiplier > 0 ? n : 0,
            V_PUT(out, v_fma(v_splat(self->sway), v_abs(V_GET(self->motion)), V_GET(out))););
}
