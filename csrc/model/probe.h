/* Measurements around one point: the gradient that the set leaves unbalanced, its rounding, and the
 * Hessian's product with a step, the boundary's curvature included.
 *
 * Where a set has no known walls, they are measured too, and every variable is free. */
#pragma once

#include "face/face.h"
#include "problem/line.h"

/* A probe's length beside its variable: 100 times the default tolerance, so that the gradient is
 * seen to turn within the promised distance, yet short enough for f to look quadratic. */
#define PG_PROBE 1e-6

/* No gradient is probed further away than this share of the size of x. */
#define PG_LONGEST_PROBE 1e-2

/* No probe takes more than this share of the room between a variable's bounds. */
#define PG_SHARE_OF_ROOM 0.1

/* A difference of differenced gradients needs this many times the step of a value's. */
#define PG_IMAGE_LENGTH 10

/* Rounding is sampled a few times, by changing x by this many roundings. */
#define PG_LAST_DIGITS 100
enum { PG_ROUNDING_SAMPLES = 3 };

typedef struct pg_probe_state pg_probe_state;

typedef struct {
    const pg_problem *problem;
    const pg_face *face;
    const pg_point *here;
    double *gradient; /* plus the push of the constraints that are kept */
    double *error;    /* of each entry of it, as far as that is certain to be there */
    double *terms;    /* the size of what each entry is summed from, and so may be rounded by */
    double *span;     /* how far a probe moves each variable */
    double value_noise;
    double forced_stiffness; /* of the penalty, if x would not stay put under a softer; else 0 */
    bool careful; /* differences take two samples each, and lean on no earlier curvature */
    pg_probe_state *state;
} pg_probe;

void pg_probe_create(pg_probe *probe, const pg_problem *problem, pg_arena *arena);

/* Fills in everything for the point at which `face` was selected. With `nearby`, the spans and the
 * terms of the last call still hold. */
pg_reason pg_probe_begin(pg_probe *probe, const pg_point *here, const pg_face *face, bool nearby);

/* Among many variables some terms cancel by chance in one probe, so this takes the largest of a
 * few, and of what they estimate where a quadratic shows it. The two vectors are scratch. */
pg_reason pg_probe_steady_terms(pg_probe *probe, double *step, double *response);

/* Whether images are exact products, of any length, rather than differences. */
static inline bool pg_probe_is_exact(const pg_probe *probe) {
    return probe->problem->quadratic && probe->face->walls.known;
}

static inline double pg_probe_noise(const pg_probe *probe, int64_t i) {
    return PG_EPSILON * probe->terms[i] + probe->error[i];
}

/* The factor that makes a step as long as the spans allow. */
double pg_probe_fit(const pg_probe *probe, const double *step);
/* How many times a step may be taken, in the direction of `sign`. */
double pg_probe_room(const pg_probe *probe, const double *step, double sign);
/* Moves the centre of later probes until each free variable has its span on both sides. */
pg_reason pg_probe_step_inside(pg_probe *probe);

/* The Hessian times `step`, from a probe of `length` times it. `*change` is that of f over the
 * probe, and 0 for a quadratic. If it is not finite then `image` is unwritten. */
pg_reason pg_probe_image(pg_probe *probe, const double *step, double length, double *image,
                         double *change);
/* The same for the objective alone, over the whole step, which is left as it was taken. */
pg_reason pg_probe_objective(pg_probe *probe, double *step, double *image, bool *finite);
/* One sample of the gradient's rounding. The largest change in f so far becomes the value_noise. */
pg_reason pg_probe_last_digits(pg_probe *probe, int sample, double *response, bool *finite);

/* For a differenced problem: how far the slope along `step` is from gradient.step, and the
 * objective's curvature, from values up to `longest` steps away. */
pg_reason pg_probe_values(pg_probe *probe, const double *step, double longest, double goal,
                          pg_derivatives *out);
/* The point last visited by pg_probe_image, unless the objective is a quadratic. */
const pg_point *pg_probe_visited(const pg_probe *probe);
