/* What the balls share: a radius, and a centre of n entries or one for all. */
#pragma once

#include "sets/set.h"

enum { PG_RADIUS, PG_CENTER };

#define PG_CENTRED_FIELDS                                                                          \
    [PG_RADIUS] = PG_REALS_FIELD("radius", pg_one_entry, PG_PER_PROBLEM), [PG_CENTER] =            \
                                                                              PG_REALS_FIELD(      \
                                                                                  "center",        \
                                                                                  pg_n_entries,    \
                                                                                  PG_PER_PROBLEM | \
                                                                                      PG_OR_ONE)

typedef struct {
    pg_set set;
    double radius;
    const double *center;
    double *spare_center; /* NULL when the centre has all n entries */
    int64_t spread;       /* or else, how many copies of its one entry are needed */
} pg_centred;

static inline void pg_centred_create_spread(pg_set *set, int64_t spread) {
    pg_centred *self = (pg_centred *)set;
    self->spread = spread;
    if (set->spec->arrays[PG_CENTER].length != set->n)
        self->spare_center = pg_doubles(&set->workspace->arena, spread);
}

static inline void pg_centred_create(pg_set *set) {
    pg_centred_create_spread(set, set->n);
}

static inline pg_reason pg_centred_load(pg_set *set, int64_t row) {
    pg_centred *self = (pg_centred *)set;
    set->size = self->radius = *pg_row(set->spec, PG_RADIUS, row);
    if (!(self->radius >= 0 && self->radius < INFINITY))
        return PG_BAD_RADIUS;
    if (!pg_is_new(set->spec, PG_CENTER, set->loaded))
        return PG_OK;
    const double *given = pg_row(set->spec, PG_CENTER, row);
    self->center = self->spare_center ? self->spare_center : given;
    if (self->spare_center)
        pg_fill(self->spread, *given, self->spare_center);
    return pg_all_finite(set->spec->arrays[PG_CENTER].length, given) ? PG_OK : PG_BAD_CENTER;
}
