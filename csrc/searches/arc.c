/* The paper's strategies that search along the projection arc, projecting for every trial: (b), of
 * Bertsekas (IEEE Trans. Automat. Control 21, 1976), and (e), of Calamai and More (Math.
 * Programming 39, 1987). */
#include "searches/trial.h"

enum { MOST_OPTIONAL_GROWTH = 30, MOST_BISECTIONS = 12 };

/* Tries P(x - beta g) for beta, factor * beta, ..., starting with `target`, until one passes. */
static pg_reason backtrack(pg_search *search, double factor) {
    for (;;) {
        bool accepted;
        PG_TRY(pg_try_target(search, &accepted));
        if (accepted)
            return PG_OK;
        search->beta *= factor;
        PG_TRY(pg_aim_at(search, search->beta));
        if ((!search->problem->set->separable && search->aim.is_rounding) || search->beta < DBL_MIN)
            return PG_NO_PROGRESS;
    }
}

static pg_reason aim_from_given(pg_search *search, int64_t k, double spectral) {
    (void)k;
    (void)spectral;
    return pg_aim_at(search, search->options->beta);
}

static pg_reason halve_beta(pg_search *search) {
    return backtrack(search, 0.5);
}

const pg_strategy pg_projection_arc = {aim_from_given, halve_beta};

static pg_reason aim_from_last(pg_search *search, int64_t k, double spectral) {
    return k == 0 ? aim_from_given(search, k, spectral) : pg_aim_at(search, search->beta);
}

/* Keeps the accepted trial in place unless a longer one passes and is wanted. */
static pg_reason try_longer(pg_search *search, double beta, bool required, bool *grown) {
    pg_move shorter = search->move;
    pg_swap_points(&search->trial, &search->spare);
    pg_keep_if_best(search, &search->spare);
    *grown = false;
    pg_reason reason = pg_aim_at(search, beta);
    if (reason == PG_OK)
        reason = pg_try_target(search, grown);
    if (!pg_is_stall(reason) && reason != PG_DIVERGED)
        PG_TRY(reason);
    *grown &= required || pg_gain(&search->move) > pg_gain(&shorter);
    if (*grown) {
        search->beta = beta;
    } else {
        pg_swap_points(&search->trial, &search->spare);
        search->move = shorter;
    }
    return PG_OK;
}

/* With delta2 below delta1, a beta can fail Armijo's test and still not be the witness that the
 * paper's (6) asks for. Bisects towards the failed beta until beta / gamma2 is one. */
static pg_reason find_witness(pg_search *search, double failed) {
    const pg_options *options = search->options;
    for (int round = 0; round < MOST_BISECTIONS && search->beta < options->gamma1; round++) {
        pg_move move;
        PG_TRY(pg_aim_at(search, search->beta / options->gamma2));
        PG_TRY(pg_visit_target(search, &search->spare, &move));
        if (!(pg_gain(&move) >= -options->delta2 * move.slope) || !move.resolved)
            break;
        double middle = 0.5 * (search->beta + failed);
        bool grown;
        PG_TRY(try_longer(search, middle, true, &grown));
        failed = grown ? failed : middle;
    }
    return PG_OK;
}

/* Any beta that passes Armijo's test and is at least gamma1, or at least gamma2 times one that
 * failed. The search lengthens the last accepted beta for as long as that helps. */
static pg_reason adapt_beta(pg_search *search) {
    const pg_options *options = search->options;
    double first = search->beta, factor = pg_max(options->gamma2, 0.5);
    PG_TRY(backtrack(search, factor));
    bool grown = search->beta == first;
    for (int optional = 0; grown; optional += search->beta >= options->gamma1) {
        bool required = search->beta < options->gamma1;
        /* On the parabola through this trial, would the longer step end lower? */
        bool promising = search->move.bend * (1 + 1 / factor) < -2 * search->move.slope;
        if (!required && (!promising || optional >= MOST_OPTIONAL_GROWTH))
            break;
        PG_TRY(try_longer(search, search->beta / factor, required, &grown));
    }
    return options->delta2 < options->delta ? find_witness(search, search->beta / factor) : PG_OK;
}

const pg_strategy pg_calamai_more = {aim_from_last, adapt_beta};
