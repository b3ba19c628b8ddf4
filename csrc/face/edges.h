/* Directions along a set of rows that each move one variable, and a few anchors with it.
 *
 * This is the simplex method's tableau. Unlike an orthogonal basis it leaves the other variables
 * alone, so each can be sampled with a step of its own size. */
#pragma once

#include "sets/set.h"

typedef struct {
    int64_t start, length, anchor;
    double *entries; /* 1 at the anchor, and 0 at the other rows' anchors */
    double *terms;   /* the largest that went into each, to which its rounding is relative */
} pg_tableau_row;

typedef struct {
    int64_t n, count;
    pg_tableau_row *rows;
    double *entries, *terms;
    bool *anchored; /* for each variable */
} pg_edges;

void pg_edges_create(pg_edges *edges, const pg_set *set, pg_arena *arena);

/* Gives each row marked in `kept`, or with NULL each that x touches, the anchor that can move it
 * most when every variable i moves by at most play[i]. A row that nothing can move is left out. */
void pg_edges_arrange(pg_edges *edges, const pg_walls *walls, const bool *kept, const double *play);

/* The direction that raises a variable, which is no anchor, by 1. */
void pg_edge(const pg_edges *edges, int64_t variable, double *out);
