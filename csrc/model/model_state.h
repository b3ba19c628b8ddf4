/* The model's private state. */
#pragma once

#include "model/axes_step.h"
#include "model/krylov.h"
#include "model/model.h"

struct pg_model {
    const pg_problem *problem;
    pg_units *units;
    double tol;
    pg_face face, face_after;
    pg_probe probe;
    pg_axes axes;
    pg_axes_solver solver;
    pg_krylov krylov;
    pg_estimate estimate;
    double *loose, *measured_at, *measured_slope, *target, *slope_after;
    bool *kept;
    double *gaps;       /* of the rows */
    uint64_t signature; /* of the face that the axes span; 0 if they cannot serve again */
    bool whole;         /* the last measurement was by axes */
    bool products_failed;
    bool degenerate; /* the face was singular without the doubtful constraints */
};

/* Whether a face could be measured whole, and then prove curved in every direction. */
static inline bool pg_may_be_regular(const pg_model *model, int64_t dimension) {
    return dimension <= pg_min_count(model->axes.capacity, model->problem->objective->most_rank);
}

/* constraints.c */

/* A constraint whose push is rounding holds nothing, and may hide a saddle. */
void pg_loosen_weak_constraints(pg_model *model);
/* After that, also those whose push a soft face could have made from rounding, unless the face
 * would be large. Differences have errors far above that. Returns whether there were any. */
bool pg_loosen_doubtful_constraints(pg_model *model);
/* As one may at a degenerate corner, where the multipliers did not settle. */
bool pg_some_constraint_pulls(const pg_model *model);
/* The side of a kink shows in the lower bound. */
uint64_t pg_loose_signature(const pg_model *model);
/* The multipliers at x carry the error of every stiff direction. Those at the end of the step do
 * not, so the face is selected there too. Returns whether that lets go of anything more. */
bool pg_loosen_after_step(pg_model *model, const pg_point *here);
/* An inexact projection can leave x off a row that it is taken to be on. */
void pg_add_distance_to_rows(pg_model *model, const pg_point *here);
