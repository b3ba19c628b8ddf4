/* The variables of a separable problem on a polytope, each cut at its kinks into pieces.
 *
 * Every piece keeps the point to which the multipliers would push it. Those are updated rather than
 * computed afresh, so each step also corrects the rounding of the last, however far the start. */
#pragma once

#include "base/arena.h"
#include "linear/polytope.h"
#include "linear/ramps.h"

typedef struct {
    const pg_polytope *polytope;
    int64_t n, count;    /* of pieces for each variable */
    const double *scale; /* the root of each variable's softness */
    double *edges;       /* count + 1 vectors, from the lower bounds to the upper */
    double *places;      /* for each l1 term, the number of edges below its kink */
    double *aims;        /* a vector for each piece; they fall from one piece to the next */
    double *travel;      /* the longest move of each variable's aims */
    double *pushes;      /* likewise: the force of the step that is being searched */

    /* A variable that is free, or becomes so, keeps its piece and ignores that piece's edges. */
    bool relaxed;

    /* Of the current point. */
    double *x;       /* the owner's */
    double *piece;   /* the one that each variable is free in, or -1 */
    double *open;    /* `scale` where it is free, else 0 */
    double *normals; /* of the balls */
    pg_ramps ramps;
} pg_pieces;

void pg_pieces_create(pg_pieces *pieces, const pg_polytope *polytope, pg_arena *arena);
/* Cuts the variables, between bounds that may be narrower than the polytope's. */
void pg_pieces_cut(pg_pieces *pieces, const double *lower, const double *upper);

/* Aims at z, pushed by these multipliers and by this many times the penalty. */
void pg_pieces_aim(pg_pieces *pieces, const double *z, const double *multipliers, double penalty);
/* Writes the point, and describes it. Returns whether any variable's piece is new. */
bool pg_pieces_locate(pg_pieces *pieces);
/* By how much a ball's value exceeds the linear one of the relaxed pieces. */
double pg_pieces_overrun(const pg_pieces *pieces, int64_t ball);

/* Sets the pushes of a change in the multipliers. `free_push`, if given, serves the free pieces. */
void pg_pieces_push(pg_pieces *pieces, const double *change, const double *free_push);
/* How many such pushes, up to `limit`, bring the dual's slope down from `*slope` to zero. What is
 * left of the slope is written back. */
double pg_pieces_search(pg_pieces *pieces, double limit, double rounding, double *slope);
void pg_pieces_move(pg_pieces *pieces, double steps);
/* Puts on an edge each free variable that all its moves' rounding could have kept off it, as in a
 * degenerate corner, given the size of the `forces` on it. Returns whether there were any. */
bool pg_pieces_land(pg_pieces *pieces, const double *forces);
