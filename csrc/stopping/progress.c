#include "stopping/progress.h"

/* Steps without a record. Differences are noisy long before a true gradient is, and dear. A long
 * solve sets records seldom, and so does one whose steps are too long to be made of rounding. */
enum { PATIENCE = 20, DIFFERENCED_PATIENCE = 3, LONG_STEP_PATIENCE = 8, TRIALS_PER_STEP = 3 };
#define LONG_STEP 1e-6

/* A residual sets a record below this share of the last, which its rounding alone seldom does. */
#define RECORD 0.99

/* Between examinations, the solve has gained if it moved by this share of x and by this many times
 * the step's blur, or has halved Newton's step since it last gained. */
#define MOVED 1e-4
#define MOVED_BLURS 100

/* On a kink x drifts for ever, and differences make that dear. So a differenced model that no
 * parabola fits counts as this many futile ones, whatever x did, until one finds a minimum again.
 */
enum { ROUGH_WEIGHT = 2 };

void pg_progress_reset(pg_progress *progress, const pg_point *start) {
    *progress = (pg_progress){.record_value = pg_total(start),
                              .record_residual = INFINITY,
                              .examined_at = progress->examined_at,
                              .last_length = INFINITY};
}

bool pg_progress_note_step(pg_progress *progress, const pg_problem *problem, const pg_point *here,
                           const pg_move *move, double residual) {
    bool lower = move->resolved && pg_total(here) < progress->record_value;
    progress->steps++;
    if (lower || residual < RECORD * progress->record_residual) {
        progress->record_step = progress->steps;
        progress->record_cost = problem->njev;
        progress->record_residual =
            lower && !isnan(residual) ? residual : pg_min(residual, progress->record_residual);
        progress->record_value = pg_min(pg_total(here), progress->record_value);
    }
    int64_t patience =
        problem->differenced ? DIFFERENCED_PATIENCE : PATIENCE + progress->record_step / 2;
    if (move->length > LONG_STEP * pg_length_scale(problem, here))
        patience *= LONG_STEP_PATIENCE;
    /* At the rounding floor each search takes many trials. */
    bool idle = progress->steps - progress->record_step > patience ||
                problem->njev - progress->record_cost >
                    TRIALS_PER_STEP * patience + progress->record_cost / 2;
    if (idle) {
        progress->record_step = progress->steps;
        progress->record_cost = problem->njev;
    }
    return idle;
}

void pg_progress_note_estimate(pg_progress *progress, const pg_problem *problem,
                               const pg_point *here, const pg_estimate *estimate) {
    bool first = progress->last_length == INFINITY, moved = false;
    double length = 0;
    for (int64_t i = 0; i < problem->n; i++) {
        double step = fabs(estimate->step[i]), size = pg_max(fabs(here->x[i]), step);
        length = pg_max(step / size, length);
        moved |= !first && fabs(here->x[i] - progress->examined_at[i]) >
                               pg_max(MOVED * fabs(here->x[i]), MOVED_BLURS * estimate->blur[i]);
    }
    bool gained = first || moved || length < 0.5 * progress->last_length;
    progress->futile += estimate->rough && problem->differenced ? ROUGH_WEIGHT : !gained;
    if (gained && ((estimate->complete && !estimate->open_ended) || !problem->differenced))
        progress->futile = 0;
    progress->last_length = gained ? length : progress->last_length;
    pg_copy(problem->n, here->x, progress->examined_at);
}
