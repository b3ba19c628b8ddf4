/* By how much the dual method's point misses each constraint, and how much of that is rounding. */
#pragma once

#include "linear/dual.h"

static inline bool pg_is_held(const pg_dual *dual, int64_t j) {
    return dual->polytope->equality[j] | (dual->multipliers[j] > 0);
}

/* Takes back every allowance, for a new solve. */
void pg_dual_be_strict(pg_dual *dual);
/* Leaves an excess only where it bears on the next step. Returns the largest miss that is not
 * allowed, beside its terms. */
double pg_dual_measure(pg_dual *dual);

/* Allows more of a miss to the constraints that have one, and returns whether any had room left. */
bool pg_dual_relent(pg_dual *dual);
/* Near the origin a row's terms vanish, though its offset was rounded beside the usual size of x.
 * Allows for that, and returns whether it excuses any miss. */
bool pg_dual_relent_near_origin(pg_dual *dual);
/* An endless direction with this slope left is Farkas's proof of PG_EMPTY_POLYHEDRON, if that is
 * clear of rounding. Otherwise PG_OK if a miss could be excused, or PG_DECLINED. */
pg_reason pg_dual_judge_ray(pg_dual *dual, double slope);
