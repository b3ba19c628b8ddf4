/* The search along a direction on a face: Armijo's test, with interpolation between trials. */
#include "searches/trial.h"

enum { MOST_TRIALS = 16, MOST_LENGTHENINGS = 12, LENGTHENING = 4, MOST_RETRACTIONS = 12 };

/* Where f is not finite on a wall, as log x is at 0, the next trial goes this far towards it. */
#define TOWARDS_WALL 0.9

/* A variable this close to a bound, beside its step, has reached it. */
#define REACHED (4 * PG_EPSILON)

/* Failed trials beyond the first wall, before the wall itself is tried. */
enum { TRIALS_BEYOND_WALL = 3 };

/* A step is long enough once the slope has eased by this share: Wolfe's second condition, with the
 * usual constant. */
#define EASED 0.1

/* Shares of a step: what a projection must leave of it, and may bend it by before the model's
 * slope and bend no longer hold. */
#define LEAST_LEFT 1e-6
#define MOST_BENT 0.1

typedef struct {
    pg_search *search;
    const pg_face *face; /* NULL for a segment that lies in the set */
    double slope, bend;
    double room;   /* the step at which the direction meets a wall */
    bool restores; /* the direction keeps every row that the face holds */
    bool clamped;  /* steps beyond that are bent along the bounds */
    double lift;   /* of the whole step, as in pg_search */
    bool arc;      /* every trial is projected, since the walls are not exact */
} ray_search;

/* The projection knows no units, and would move a variable in small ones out of all proportion. So
 * a point beyond a round or kinked wall is first drawn back across it in the face's own. */
static void retract(pg_search *search, const pg_face *face, double *z) {
    pg_walls *walls = &search->walls;
    const pg_set *set = search->problem->set;
    bool moved = face->walls.known;
    for (int round = 0; round < MOST_RETRACTIONS && moved; round++) {
        pg_clamp_all(set->n, z, face->walls.lower, face->walls.upper, z);
        pg_walls_describe(walls, set, z, search->here->g);
        moved = false;
        for (const pg_wall *wall = walls->rows; wall < walls->rows + walls->count; wall++) {
            double *part = z + wall->start, *way = search->target;
            const double *unit = face->unit + wall->start;
            if (!((wall->equality ? fabs(wall->slack) : -wall->slack) > wall->contact))
                continue;
            PG_EACH(wall->length,
                    V_PUT(way, v_mul(v_mul(V_GET(wall->normal), V_GET(face->free + wall->start)),
                                     v_mul(V_GET(unit), V_GET(unit)))););
            double rate = pg_dot(wall->length, wall->normal, way);
            if (rate > DBL_MIN)
                pg_add_scaled(wall->length, part, wall->slack / rate, way, part);
            moved |= rate > DBL_MIN;
        }
    }
}

/* Drawing a point back across a round wall would take it off the rows that share its variables. */
static bool shares_round_wall(const pg_walls *walls) {
    for (int64_t first = 0, end; first < walls->count; first = end) {
        end = pg_walls_group_end(walls, first);
        for (int64_t row = first; row < end && end > first + 1; row++)
            if (walls->rows[row].curvature > 0)
                return true;
    }
    return false;
}

/* Bounds within which no kink is crossed, and no variable that the step put on one is moved. */
static pg_bounds pin_to_kinks(pg_search *search, const pg_face *face, const double *z) {
    const pg_walls *walls = &face->walls;
    const pg_set *set = search->problem->set;
    double *lower = search->walls.own_lower, *upper = search->walls.own_upper;
    if (!set->kinked || !walls->known)
        return (pg_bounds){0};
    for (int64_t i = 0; i < set->n; i++) {
        lower[i] = z[i] == walls->upper[i] ? z[i] : walls->lower[i];
        upper[i] = z[i] == walls->lower[i] ? z[i] : walls->upper[i];
    }
    return (pg_bounds){lower, upper};
}

/* Projects z, which a step along the face has reached and which is overwritten. */
static pg_reason bring_back(pg_search *search, const pg_face *face, double *z, double *out) {
    if (!face->walls.exact && face->walls.count > 0 && !shares_round_wall(&face->walls))
        retract(search, face, z);
    pg_reason reason = pg_project_within(search->problem, pin_to_kinks(search, face, z), z, out);
    return reason == PG_DIVERGED || pg_is_stall(reason) ? PG_DECLINED : reason;
}

/* x + alpha * direction, on the bounds and kinks that it reaches to rounding. Rows spread the
 * rounding of the longest move, in units, to the other variables. */
static void advance(const pg_face *face, const double *from, double alpha, const double *direction,
                    double *out) {
    double longest =
        face->walls.count > 0 ? alpha * pg_ratio_max(face->n, direction, face->unit) : 0;
    PG_EACH(face->n, {
        pg_vec step = v_mul(v_splat(alpha), V_GET(direction)), x = v_add(V_GET(from), step);
        pg_vec low = V_GET(face->walls.lower), high = V_GET(face->walls.upper);
        pg_vec spread = v_mul(v_splat(longest), V_GET(face->unit));
        pg_vec rounding = v_mul(v_splat(REACHED), v_max(spread, v_abs(step)));
        x = v_select(v_less(v_abs(v_sub(x, low)), rounding), low, x);
        V_PUT(out, v_select(v_less(v_abs(v_sub(high, x)), rounding), high, x));
    });
}

/* Tries x + alpha * direction, within the bounds and on those that it reaches to rounding. */
static pg_reason try_at(const ray_search *ray, double alpha, bool *accepted) {
    pg_search *search = ray->search;
    const double *from = search->here->x;
    if (!ray->face && alpha == 1)
        pg_copy(search->problem->n, search->target, search->trial.x);
    else if (!ray->face)
        pg_add_scaled(search->problem->n, from, alpha, search->direction, search->trial.x);
    else
        advance(ray->face, from, alpha, search->direction,
                ray->arc ? search->trial.g : search->trial.x);
    if (ray->arc)
        PG_TRY(bring_back(search, ray->face, search->trial.g, search->trial.x));
    else if (ray->face)
        pg_clamp_all(ray->face->n, search->trial.x, ray->face->walls.lower, ray->face->walls.upper,
                     search->trial.x);
    if (ray->restores)
        pg_face_restore(ray->face, search->trial.x);
    /* A row at a narrow angle to others may have been taken to depend on them. */
    if (ray->face && !ray->arc && ray->face->walls.count > 1 &&
        !pg_face_admits(ray->face, search->trial.x)) {
        pg_copy(search->problem->n, search->trial.x, search->trial.g);
        PG_TRY(bring_back(search, ray->face, search->trial.g, search->trial.x));
    }
    search->lift = ray->arc || alpha == 1 ? alpha * ray->lift * alpha : 0;
    double bend = alpha <= ray->room ? alpha * ray->bend * alpha : NAN;
    return pg_try(search, alpha * ray->slope, bend, accepted);
}

/* Shortens the step from search->alpha until it passes, without skipping the first wall. */
static pg_reason backtrack(const ray_search *ray) {
    pg_search *search = ray->search;
    for (int trial = 0; trial < MOST_TRIALS; trial++) {
        bool accepted;
        double alpha = search->alpha;
        PG_TRY(try_at(ray, alpha, &accepted));
        if (accepted)
            return PG_OK;
        bool beyond = alpha > ray->room, downhill = search->move.slope < 0 || ray->bend < 0;
        if (!beyond && !downhill && !ray->arc)
            break;
        double shorter = alpha * pg_interpolate(&search->move);
        if (!isfinite(search->move.change) && downhill)
            shorter = alpha == ray->room ? TOWARDS_WALL * alpha : shorter / (1 + trial);
        bool to_wall =
            beyond && ray->room > 0 && (shorter < ray->room || trial >= TRIALS_BEYOND_WALL);
        search->alpha = to_wall ? ray->room : shorter;
    }
    return PG_DECLINED;
}

/* Goes on while the slope has hardly eased, so that the step also shows positive curvature. */
static pg_reason lengthen(const ray_search *ray) {
    pg_search *search = ray->search;
    pg_move *move = &search->move;
    for (int trial = 0; trial < MOST_LENGTHENINGS && search->alpha < ray->room; trial++) {
        /* Differenced slopes are noisy, and those along an arc miss the boundary's curvature. */
        if (move->bend > -EASED * move->slope ||
            (!move->resolved && (search->problem->differenced || ray->arc)))
            break;
        double longer = LENGTHENING * search->alpha;
        longer = ray->clamped ? longer : pg_min(longer, ray->room);
        pg_move shorter = *move;
        bool accepted;
        pg_swap_points(&search->trial, &search->spare);
        pg_reason reason = try_at(ray, longer, &accepted);
        if (reason != PG_OK || !accepted || pg_gain(move) <= pg_gain(&shorter)) {
            pg_swap_points(&search->trial, &search->spare);
            *move = shorter;
            /* A limit will stop the next evaluation just as well, after this step is kept. */
            bool limit = reason == PG_MAX_EVAL || reason == PG_MAX_TIME;
            return limit || reason == PG_DECLINED || pg_is_stall(reason) ? PG_OK : reason;
        }
        search->alpha = longer;
    }
    return PG_OK;
}

static double lift_of(pg_search *search, const pg_course *course) {
    double *image = search->spare.g;
    if (!course->face->curved)
        return 0;
    pg_fill(course->face->n, 0, image);
    pg_face_add_bend(course->face, course->direction, image);
    return 0.5 * pg_dot(course->face->n, course->direction, image);
}

static pg_reason search_segment(pg_search *search, double slope, double bend, double lift) {
    pg_subtract(search->problem->n, search->target, search->here->x, search->direction);
    return backtrack(&(ray_search){search, .slope = slope, .bend = bend, .room = 1, .lift = lift});
}

/* Projects the whole step, which can reach many constraints at once. With `only_whole`, a shorter
 * step is left to the caller. */
static pg_reason search_projected(pg_search *search, const pg_course *course, bool only_whole) {
    const pg_problem *problem = search->problem;
    const pg_point *here = search->here;
    int64_t n = problem->n;
    double *z = search->direction, length = pg_norm_max(n, course->direction);
    double farthest =
        problem->set->horizon * pg_max(pg_max(here->x_norm, problem->start_norm), problem->unit);
    if (length > farthest)
        return PG_DECLINED;
    advance(course->face, here->x, 1, course->direction, z);
    PG_TRY(bring_back(search, course->face, z, search->target));
    search->interior = pg_distance_max(n, z, search->target) == 0;
    pg_subtract(n, search->target, here->x, z);
    double bent = pg_distance_max(n, z, course->direction);
    if (pg_norm_max(n, z) < LEAST_LEFT * length)
        return PG_DECLINED;
    bool as_planned = bent <= MOST_BENT * length && (course->inside || !course->face->walls.exact);
    double slope = as_planned ? course->slope : pg_dot(n, course->face->reduced, z);
    if (!only_whole)
        return search_segment(search, slope, as_planned ? course->bend : NAN,
                              as_planned ? lift_of(search, course) : 0);
    bool accepted;
    PG_TRY(try_at(&(ray_search){search, .slope = slope, .bend = NAN}, 1, &accepted));
    return accepted ? PG_OK : PG_DECLINED;
}

/* The chord to the projected step costs one projection. Where it cuts through a round set f need
 * not fall along it, least of all from a saddle, and then the arc is searched. */
static pg_reason search_round_face(pg_search *search, const pg_course *course) {
    bool saddle = course->bend < 0;
    pg_reason reason = saddle ? PG_DECLINED : search_projected(search, course, false);
    double lift = lift_of(search, course);
    bool failed = reason == PG_DECLINED && (saddle || course->inside || lift > -course->slope);
    if (!failed && (reason != PG_OK || !search->interior))
        return reason;
    ray_search arc = {search,   course->face, course->slope, saddle ? course->bend : NAN,
                      INFINITY, .lift = lift, .arc = true};
    pg_copy(search->problem->n, course->direction, search->direction);
    if (failed) {
        search->alpha = 1;
        PG_TRY(backtrack(&arc));
    }
    return course->may_lengthen && search->alpha == 1 && !course->face->curved ? lengthen(&arc)
                                                                               : PG_OK;
}

/* Newton's step may leave a row that the gradient presses on. */
static bool keeps_held_rows(const pg_face *face, const double *direction) {
    for (int64_t row = 0; row < face->walls.count; row++) {
        const pg_wall *wall = &face->walls.rows[row];
        const double *part = direction + wall->start;
        if (face->held[row] && !wall->equality &&
            pg_dot(wall->length, wall->normal, part) <
                -PG_ALONG * pg_dot_magnitude(wall->length, wall->normal, part))
            return false;
    }
    return face->walls.count > 0;
}

static pg_reason search_face(pg_search *search, const pg_course *course) {
    const pg_face *face = course->face;
    const pg_set *set = search->problem->set;
    if (!face->walls.exact)
        return search_round_face(search, course);
    double room = pg_max(pg_face_room(face, search->here->x, course->direction), course->inside);
    if (room < 1 && !set->separable) {
        pg_reason reason = search_projected(search, course, room > 0);
        if (reason != PG_DECLINED || room == 0)
            return reason;
        search->alpha = room;
        search->on_wall = true;
    }
    ray_search ray = {search,
                      face,
                      course->slope,
                      course->bend,
                      room,
                      keeps_held_rows(face, course->direction),
                      .clamped = set->separable};
    pg_copy(set->n, course->direction, search->direction);
    PG_TRY(backtrack(&ray));
    return course->may_lengthen && search->alpha == 1 ? lengthen(&ray) : PG_OK;
}

pg_reason pg_search_course(pg_search *search, const pg_course *course, pg_step *step) {
    pg_begin_trials(search);
    search->alpha = 1;
    if (course->target) {
        pg_copy(search->problem->n, course->target, search->target);
        PG_TRY(search_segment(search, course->slope, course->bend, 0));
    } else {
        PG_TRY(search_face(search, course));
    }
    /* Reported as a fraction of the longest step that was accepted or tried first. */
    search->alpha = pg_min(search->alpha, 1);
    pg_accept(search, step);
    step->beta = NAN;
    if (course->face && !course->face->walls.exact && course->slope < 0 && !(course->bend < 0))
        step->kept = course->cornered
                         ? 0
                         : pg_min((step->move.slope - search->lift) / course->slope, step->kept);
    return PG_OK;
}
