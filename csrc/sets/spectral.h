/* What the sets of matrices share: each is a simple set of the eigenvalues or singular values. */
#pragma once

#include "kernels/spectrum.h"
#include "sets/set.h"

/* BOUND is the trace or the radius. */
enum { PG_SPECTRAL_ROWS, PG_SPECTRAL_BOUND };

typedef struct {
    pg_set set;
    pg_spectrum spectrum;
    bool fits;
    double *scaled, *scratch;
} pg_spectral;

void pg_spectral_create(pg_set *set, bool symmetric);

/* Makes the bound set->size, which is zero if there is none. `fault` is for a bad one. */
pg_reason pg_spectral_load(pg_set *set, int64_t row, pg_reason fault);

/* Finds the spectrum of z, and in set->error the rounding of whatever is rebuilt from it. */
pg_reason pg_spectral_find(pg_set *set, const double *z);

/* Rebuilds the matrix from values that are `scale` times too large. */
pg_reason pg_spectral_rebuild(pg_set *set, double scale, double *out);

/* Rebuilds it from the nearest values that are not negative and sum to the bound. */
pg_reason pg_spectral_share_bound(pg_set *set, double *out);

/* The matrix of rank one that has the whole bound where `sign` times g's spectrum is least. */
pg_reason pg_spectral_vertex(pg_set *set, const double *g, double sign, double *out);
