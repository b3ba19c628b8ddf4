/* Derivatives of f along a line, from its values alone. */
#pragma once

#include "problem/problem.h"

/* A step below this would underflow once it is divided up. */
#define PG_LEAST_STEP 1e-290

/* The standard deviation of a rounding, in units of its last place. */
#define PG_DEVIATION 0.3

/* A measurement is believed at this many times its error. */
#define PG_SURE 10

typedef struct {
    double at;     /* may be moved slightly, to where a point can be represented */
    double change; /* in f; not finite where f is not, or may not be sampled */
    double rise;   /* the change, less any part that the caller already knows */
    double charge; /* the change in the penalty, where the caller minds that */
} pg_sample;

typedef struct {
    pg_reason (*sample)(void *context, pg_sample *sample);
    void *context;
    double backward, forward; /* how far the set allows, each way */
    double noise;             /* in f, as far as is known */
    double size; /* a step that is unlikely to be far too short, whatever was seen before */
} pg_line;

typedef struct {
    double slope, slope_error; /* NaN when no two samples were finite */
    double curvature, curvature_error;
    double step;          /* one at which f's response stands clear of its noise, if any did */
    double noise;         /* the line's, or more if the samples showed it */
    double falling_slope; /* to the nearest sample at which f was clearly lower; 0 if none was */
    bool clear;           /* f's curvature stood clear of its noise */
    bool rises;           /* and from there on f rose on both sides of some pair */
} pg_derivatives;

/* Fits a parabola through two samples, with a step between `shortest` and `longest` that is adapted
 * from `step` until the response is neither drowned nor needlessly large. */
pg_reason pg_line_parabola(const pg_line *line, double step, double shortest, double longest,
                           pg_derivatives *out);

/* Extrapolates from samples at growing steps, from about 1 and between the two limits, until the
 * position of the line's minimum is known to `goal` or wider samples only add error. */
pg_reason pg_line_extrapolate(const pg_line *line, double shortest, double longest, double goal,
                              pg_derivatives *out);

/* Whether a sample at `point`, near x, stays about as close to the set as PG_STRAY promises, on a
 * set whose walls cannot tell. Long steps cost a projection, into `scratch`. */
pg_reason pg_is_near_set(const pg_problem *problem, const double *x, const double *point,
                         double *scratch, bool *near);
