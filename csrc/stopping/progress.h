/* Whether steps and examinations still achieve anything. */
#pragma once

#include "model/estimate.h"
#include "searches/search.h"

typedef struct {
    int64_t steps, record_step, record_cost;
    double record_value, record_residual;

    /* As of the last examination. */
    double *examined_at;
    double last_length; /* of Newton's step beside x, at the last gain; INFINITY before any */
    int futile;         /* examinations since one found a gain */
} pg_progress;

void pg_progress_reset(pg_progress *progress, const pg_point *start);
/* Returns whether steps have set no record, in f or the residual, for too long. */
bool pg_progress_note_step(pg_progress *progress, const pg_problem *problem, const pg_point *here,
                           const pg_move *move, double residual);
void pg_progress_note_estimate(pg_progress *progress, const pg_problem *problem,
                               const pg_point *here, const pg_estimate *estimate);
