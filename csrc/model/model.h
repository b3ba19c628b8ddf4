/* One model of f on the face, from which come both the certificate and Newton's step. */
#pragma once

#include "model/estimate.h"
#include "model/units.h"

typedef struct pg_model pg_model;

pg_model *pg_model_create(const pg_problem *problem, pg_units *units, double tol, pg_arena *arena);
void pg_model_reset(pg_model *model);

/* Measures the model at `here`. Once the solve has `stalled`, more of a slope counts as rounding.
 * The estimate lasts until the next call. */
pg_reason pg_model_measure(pg_model *model, const pg_point *here, bool stalled,
                           const pg_estimate **estimate);
/* Whether that estimate can be relied on. Conjugate gradients miss very soft directions, so this
 * looks for some, unless a factor `seems_singular`. If not, the next measurement is of the whole.
 */
pg_reason pg_model_vouches(pg_model *model, bool seems_singular, bool *vouches);
/* For a definite quadratic on a set without known walls: bounds the distance from one projection
 * already made, foot = P(x - beta g), and makes no other. PG_DECLINED on any other problem. */
pg_reason pg_model_bound(pg_model *model, const pg_point *here, double beta, const double *foot,
                         const pg_estimate **estimate);
/* Measures only the units, for a few evaluations. */
pg_reason pg_model_measure_units(pg_model *model, const pg_point *here);

/* The largest face that is measured whole. */
int64_t pg_model_capacity(const pg_model *model);
/* Of measuring one whole, in gradients. */
double pg_model_cost(const pg_problem *problem, int64_t dimension);

/* These describe the last measurement. */
/* Whether a point is within a few probes of it. */
bool pg_model_is_near(const pg_model *model, const pg_point *here);
/* The number of axes, and one of them with its image, unless its curvature is not positive. */
int64_t pg_model_axis_count(const pg_model *model);
bool pg_model_axis(const pg_model *model, int64_t index, const double **step, const double **image);
/* Cuts a step down to its part along level directions, of which products show only one. */
void pg_model_level_part(const pg_model *model, double *step);
/* How much of a change in f over a step the gradient's rounding could hide. */
double pg_model_hidden_change(const pg_model *model, const double *step);
