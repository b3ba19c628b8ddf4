/* Builds the searches, and runs the chosen strategy. */
#include "searches/trial.h"

/* A value lower by less than this share is a tie. */
#define TIE (4 * PG_EPSILON)

pg_search *pg_search_create(const pg_problem *problem, const pg_options *options,
                            const pg_point *here, pg_arena *arena) {
    static const pg_strategy *const strategies[] = {[PG_DEFAULT_METHOD] = &pg_feasible_direction,
                                                    [PG_FEASIBLE_DIRECTION] =
                                                        &pg_feasible_direction,
                                                    [PG_CONSTANT_STEP] = &pg_constant_step,
                                                    [PG_PROJECTION_ARC] = &pg_projection_arc,
                                                    [PG_EXOGENOUS] = &pg_exogenous,
                                                    [PG_CALAMAI_MORE] = &pg_calamai_more};
    pg_search *search = pg_allocate_struct(arena, sizeof *search);
    if (!search)
        return NULL;
    *search = (pg_search){.problem = problem,
                          .options = options,
                          .strategy = strategies[options->method],
                          .here = here,
                          .root_n = sqrt((double)problem->n)};
    pg_point_create(&search->trial, problem, arena);
    pg_point_create(&search->spare, problem, arena);
    pg_point_create(&search->best, problem, arena);
    pg_walls_create(&search->walls, problem->set, arena);
    double **vectors[] = {&search->target, &search->direction};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return search;
}

void pg_search_reset(pg_search *search) {
    search->best.f = INFINITY;
    search->best.penalty = 0;
    search->lowest = pg_total(search->here);
    search->terms = search->seen_noise = 0;
    search->interior = false;
}

void pg_search_forget_lowest(pg_search *search) {
    search->lowest = pg_total(search->here);
}

pg_reason pg_search_aim(pg_search *search, int64_t k, double spectral, const pg_aim **aim) {
    *aim = &search->aim;
    return search->strategy->aim(search, k, spectral);
}

pg_reason pg_search_gradient(pg_search *search, pg_step *step) {
    if (search->aim.is_rounding)
        return PG_NO_PROGRESS;
    pg_begin_trials(search);
    search->alpha = 1;
    search->beta = search->aim.beta;
    PG_TRY(search->strategy->step(search));
    pg_accept(search, step);
    return PG_OK;
}

bool pg_search_is_interior(const pg_search *search) {
    return search->interior;
}

bool pg_search_restore_best(pg_search *search, pg_point *point) {
    /* Within rounding, the current point is the better one: the slopes led there. */
    bool better =
        pg_total(&search->best) < pg_total(point) - TIE * (fabs(point->f) + point->penalty);
    if (better)
        pg_swap_points(point, &search->best);
    return better;
}
