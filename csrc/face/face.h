/* The face of a set at a point: the constraints that hold x against a gradient, their multipliers,
 * and the directions that they leave free.
 *
 * Angles are measured after dividing each variable by its unit, so a face does not depend on the
 * units in which the problem was posed. A face is a value that its caller owns. Its vectors are
 * padded with zeros. */
#pragma once

#include "sets/set.h"

/* A step that crosses a held row by less than this share of its terms runs along it. */
#define PG_ALONG 1e-9

typedef struct pg_face_factors pg_face_factors;

typedef struct {
    int64_t n;
    pg_walls walls;
    double *unit;    /* scaled so that the largest is near 1 */
    double *free;    /* 1 where a variable may move, else 0 */
    double *pull;    /* the gradient plus the walls' tilt and the push of the held rows */
    double *reduced; /* `pull` on the free variables: zero only at a stationary point */
    bool *held;      /* for each row */
    double *multipliers;
    int64_t dimension;
    uint64_t signature; /* differs between faces */
    bool curved;        /* a held row is round */
    bool settled;       /* the search for the multipliers came to its end */
    pg_face_factors *factors;
} pg_face;

void pg_face_create(pg_face *face, const pg_set *set, pg_arena *arena);
/* Needed whenever the set has loaded another problem. */
void pg_face_forget(pg_face *face);

/* Holds the constraints at x that -g presses on, and lets the others go. NULL units are all 1. */
void pg_face_select(pg_face *face, const pg_set *set, const double *x, const double *g,
                    const double *unit);
/* Instead holds all that x touches. Returns false where the set's walls are not known. */
bool pg_face_hold_contacts(pg_face *face, const pg_set *set, const double *x, const double *g,
                           const double *unit);
/* Then also holds those that x + d lies beyond, and tells if there were any. */
bool pg_face_hold_reached(pg_face *face, const double *x, const double *d);
/* Also holds the constraints at x that d would cross at once, and tells if there were any. */
bool pg_face_block(pg_face *face, const double *x, const double *d);
/* Lets go of all but the variables that are 0 in `free` and the rows marked in `held`. */
void pg_face_loosen(pg_face *face, const double *free, const bool *held);
/* Changes the units and keeps the constraints, unless so many rows hold that it would be dear. */
bool pg_face_rescale(pg_face *face, const double *unit);

/* Projects a step that is zero on the held variables onto the face, in place. */
void pg_face_restrict_to_rows(const pg_face *face, double *step);
/* The same for one that is divided by the units. */
void pg_face_flatten(const pg_face *face, double *scaled);
/* The same for any step. Its `length` is n, or takes in its padding, which is faster if short. */
PG_INLINE void pg_face_restrict_padded(const pg_face *face, int64_t length, double *step) {
    pg_multiply(length, step, face->free, step);
    if (face->walls.count > 0)
        pg_face_restrict_to_rows(face, step);
}
static inline void pg_face_restrict(const pg_face *face, double *step) {
    pg_face_restrict_padded(face, face->n, step);
}
/* Puts a point that a step along the face has reached back on the held rows, if the step was so
 * long that its rounding shows beside the point. The walls must be exact. */
void pg_face_restore(const pg_face *face, double *point);
/* Raises each variable's `distance` to its part of the least move that closes these gaps, one for
 * each row, in all the held rows at once. */
void pg_face_cover_gaps(const pg_face *face, const double *gaps, double *distance);
/* Whether a point keeps every row, but for rounding. The walls must be exact. */
bool pg_face_admits(const pg_face *face, const double *point);
/* Adds to a gradient the push of the held rows that cancels most of it on the free variables. */
void pg_face_balance(const pg_face *face, double *gradient);
/* The steepest ascent along the face for `scale` times this gradient, which `out` may be. `length`
 * is as above. */
PG_INLINE void pg_face_ascent(const pg_face *face, int64_t length, double scale,
                              const double *gradient, double *out) {
    const double *unit = face->unit, *free = face->free;
    PG_EACH(length, V_PUT(out, v_mul(v_mul(V_GET(unit), V_GET(free)),
                                     v_mul(v_splat(scale), V_GET(gradient)))););
    if (face->walls.count > 0)
        pg_face_flatten(face, out);
    pg_multiply(length, out, unit, out);
}
/* The same for a gradient that has just been balanced, at less cost. */
static inline void pg_face_balanced_ascent(const pg_face *face, const double *gradient,
                                           double *out) {
    PG_EACH(face->n, {
        pg_vec unit = V_GET(face->unit);
        V_PUT(out, v_mul(v_mul(v_mul(unit, V_GET(face->free)), V_GET(gradient)), unit));
    });
}
/* image += what the round held rows add to the Hessian, times a step along the face. */
void pg_face_add_bend(const pg_face *face, const double *step, double *image);
/* diagonal += the size of that on each variable. */
void pg_face_add_bend_diagonal(const pg_face *face, double *diagonal);
/* The sum of the sizes of the held rows' pushes on each variable, to which rounding is relative. */
void pg_face_push_size(const pg_face *face, double *out);
/* The largest t for which x + t d, with d along the face, stays within the walls. */
double pg_face_room(const pg_face *face, const double *x, const double *d);
