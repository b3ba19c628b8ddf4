/* Whether level ground is a set of solutions or the end of a tail, told by looking back. */
#pragma once

#include "model/model.h"
#include "stopping/runaway.h"

/* For a point that passed with level directions: PG_OK unless f faded to them. */
pg_reason pg_check_level_ground(const pg_runaway *runaway, const pg_model *model,
                                const pg_estimate *estimate);
