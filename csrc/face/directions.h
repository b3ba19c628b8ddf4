/* The sources of directions within a face, and the search along them. */
#pragma once

#include "solver/state.h"

static inline void pg_restrict(pg_solver *s, double *v) {
    if (s->run.has_face)
        s->set->type->tangent(s->set, v);
}

/* search.c: both end with pg_accept, or return PG_DECLINED or a reason to stop. */
/* Along the segment to the feasible `target`; `slope` is the model's slope over all of it. */
pg_reason pg_search_segment(pg_solver *s, double slope);
/* Along `direction`, which lies in the selected face and may leave the set. */
pg_reason pg_search_face(pg_solver *s, bool may_lengthen);

/* newton.c */
typedef struct pg_newton pg_newton;
pg_newton *pg_newton_create(const pg_solver *s, pg_arena *arena);
void pg_newton_reset(pg_newton *newton);
/* On a section: minimises the quadratic model over the whole set, tests x and takes the step. */
pg_reason pg_newton_step(pg_solver *s, pg_newton *newton);
/* On any other set: writes Newton's direction within the selected face. If that face has
 * `released` what it should, x is tested too. */
pg_reason pg_newton_direction(pg_solver *s, pg_newton *newton, bool released);

/* conjugate.c: for quadratics. */
typedef struct {
    double *gradient, *search, *product, *scaling, *descent;
    int64_t *clipped;
    bool scaled;
} pg_conjugate;
void pg_conjugate_create(pg_conjugate *cg, const pg_solver *s, pg_arena *arena);
/* Writes a direction within the selected face, roughly or to full accuracy. */
pg_reason pg_conjugate_direction(pg_solver *s, pg_conjugate *cg, bool roughly);
/* Counts a product as an evaluation; false when a limit leaves room only for the final one. */
bool pg_conjugate_may_multiply(pg_solver *s, pg_reason *reason);
void pg_conjugate_note_curvature(pg_solver *s, double curvature);

/* conjugate_box.c: on a box, follows the face as it changes and writes a feasible `target`. */
pg_reason pg_conjugate_box_target(pg_solver *s, pg_conjugate *cg);

/* quasi_newton.c */
enum { PG_MOST_PAIRS = 24 };
typedef struct {
    int capacity, count, newest;
    double *steps, *changes, *scaling;
    double bends[PG_MOST_PAIRS];
    int unrestricted; /* how many of the newest pairs are not yet restricted to the face */
    uint64_t signature;
} pg_quasi_newton;
void pg_quasi_newton_create(pg_quasi_newton *memory, int64_t n, pg_arena *arena);
void pg_quasi_newton_reset(pg_quasi_newton *memory);
void pg_quasi_newton_learn(const pg_solver *s, pg_quasi_newton *memory);
/* Writes a direction within the selected face, or returns PG_DECLINED. */
pg_reason pg_quasi_newton_direction(pg_solver *s, pg_quasi_newton *memory);
