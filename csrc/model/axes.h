/* The whole Hessian on a small face, as axes that are conjugate to each other.
 *
 * Each axis is made conjugate to the earlier ones before it is measured, as in Hestenes' conjugate
 * Gram-Schmidt method (Conjugate Direction Methods in Optimization, 1980). A flat direction is then
 * probed along itself, rather than found as a small difference between stiff ones. */
#pragma once

#include "face/edges.h"
#include "model/estimate.h"
#include "model/probe.h"

/* A curvature this small beside the girth can come wholly from being off the floor of a curved
 * valley by the tolerance. */
#define PG_DELICATE 1e-6

typedef struct {
    double *step, *image; /* the step is about a probe long */
    double curvature;     /* step.image */
    double girth;         /* what the curvature would be if no variable's effect cancelled */
    double scatter;       /* the rounding that probes showed in its slope; INFINITY if none did */
    double leak;          /* the curvature that errors in conjugacy could account for */
    double correction, slope_error; /* to gradient.step, from values; for differenced problems */
    bool flat;                      /* the curvature is lost in its error */
    bool narrow;                    /* flat, but only over the length of `step` */
    bool two_sided;                 /* there is room to probe it both ways */
} pg_axis;

typedef struct {
    int64_t n, capacity, count;
    pg_axis *axes;
    bool shortened;     /* f was not finite a probe's length away */
    bool complete;      /* every axis could be measured */
    double *edge_root;  /* of the curvature along each variable's edge; an anchor's own, or 0 */
    double *resolution; /* as in pg_estimate */
    double *memory, *other, *play;
    pg_edges edges;
} pg_axes;

void pg_axes_create(pg_axes *axes, const pg_problem *problem, int64_t capacity, pg_arena *arena);

/* Measures the face on which the variables marked in `loose` move and the rows in `kept` hold.
 * PG_DECLINED if it is larger than the capacity. */
pg_reason pg_axes_measure(pg_axes *axes, pg_probe *probe, const double *loose, const bool *kept,
                          double tol);
/* For a differenced problem: measures the slopes again, at the probe's new centre. */
pg_reason pg_axes_refresh(pg_axes *axes, pg_probe *probe, double tol);
/* Gives the estimate an escape if f's values fall between two flat axes of a flat face. */
pg_reason pg_seek_hidden_saddle(pg_axes *axes, pg_probe *probe, pg_estimate *estimate);

/* Whether the axes of least squares can be measured by A, rather than by A'A. */
bool pg_probe_has_factor(const pg_probe *probe);

/* The rounding that the slope along a step may have, and the error that it is certain to have. */
double pg_slope_noise(const pg_probe *probe, const double *step);
double pg_slope_error(const pg_probe *probe, const double *step);
/* The first is a bound. Where the rounding mostly cancels along an axis, as in a sum of squares, a
 * slope far below it can be real, and this is the lesser of it and what probes showed. */
double pg_axis_noise(const pg_probe *probe, const pg_axis *axis);
/* The slope along an axis that comes from rounding x itself. */
double pg_axis_grain(const pg_probe *probe, const pg_axis *axis);

static inline bool pg_axis_is_delicate(const pg_axis *axis) {
    return fabs(axis->curvature) < (axis->flat ? 1 : PG_DELICATE) * axis->girth;
}
