/* A closed convex set, as the solver sees it.
 *
 * An instance holds scratch memory and so belongs to one thread. A kind embeds pg_set as the first
 * member of its own struct. */
#pragma once

#include "base/spec.h"
#include "kernels/vector.h"

typedef struct pg_set pg_set;
typedef struct pg_section pg_section;

/* The constraints that hold x in place, and the flat piece of the set that they leave free. */
typedef struct {
    int64_t dimension;
    uint64_t signature; /* differs between faces */
    double noise;       /* rounding in the reduced gradient */
} pg_face;

typedef struct {
    const pg_kind *kind;
    size_t size; /* of the kind's struct, which arrives zeroed but for the pg_set in it */
    /* Optional: take memory from set->workspace, whose arena records any failure. */
    void (*create)(pg_set *set);
    /* Check one problem's data and make it current. */
    pg_reason (*load)(pg_set *set, int64_t row);
    /* `z` and `out` do not overlap. PG_BAD_POINT when z has no nearest point. */
    pg_reason (*project)(pg_set *set, const double *z, double *out);
    /* Optional: project PG_LANES consecutive points as `project` would, or return false. */
    bool (*project_group)(pg_set *set, const double *z, double *out);
    /* Optional: a minimiser of g.x over the set, or PG_DECLINED. Entries may be infinite. */
    pg_reason (*extreme)(pg_set *set, const double *g, double *out);

    /* Optional: select the face at x and write the part of g along it, or return false where the
     * set is curved. With `release`, constraints that -g pulls away from are let go, which makes
     * `reduced` zero only at a stationary point. */
    bool (*face)(pg_set *set, const double *x, const double *g, bool release, double *reduced,
                 pg_face *face);
    /* Required with `face`: project v, in place, onto the directions of the selected face. */
    void (*tangent)(pg_set *set, double *v);
    /* Optional: the largest t for which x + t d, with d along the selected face, meets every
     * constraint other than `lower` and `upper`. */
    double (*room)(pg_set *set, const double *x, const double *d);
    /* Optional: the point of the set that minimises the quadratic with this Hessian and gradient g
     * at x, or PG_DECLINED. It costs about as much as a projection. */
    pg_reason (*solve_model)(pg_set *set, const double *hessian, const double *x, const double *g,
                             double *out);
} pg_set_type;

struct pg_set {
    const pg_set_type *type;
    const pg_spec *spec;
    pg_workspace *workspace;
    int64_t n;
    bool loaded; /* an earlier load succeeded */

    /* Only when the workspace is for solving. */
    const double *lower, *upper; /* bounds that the set implies; both NULL when it has none */
    pg_section *section;         /* set when the set is bounds and at most one linear row */
    bool separable;              /* the set is exactly its bounds */
    bool curved;                 /* it has a `face`, but part of its boundary has none */
    bool iterative;              /* a projection may cost many times `cost` */
    bool unverified;             /* the projection is the user's, and may be wrong */

    double size;    /* the magnitude of the set's own data; 0 when it has none */
    double horizon; /* how many times its own size a point may be moved before projecting */
    double cost;    /* of a projection, for pg_spend */
    double error;   /* of the last projection, beyond rounding */
};

/* The kinds of set, for index = 0, 1, ...; NULL past the last. */
const pg_kind *pg_set_kind(size_t index);

/* NULL when memory runs out. `spec` must be of one of those kinds, and outlive the set. */
pg_set *pg_set_create(const pg_spec *spec, pg_workspace *workspace);

static inline pg_reason pg_set_load(pg_set *set, int64_t row) {
    PG_TRY(set->type->load(set, row));
    set->loaded = true;
    return PG_OK;
}

/* Loads problems first..end-1 and projects their rows of `points` into those of `out`. `*row` is
 * where it stopped. */
pg_reason pg_project_rows(pg_set *set, const double *points, double *out, int64_t first,
                          int64_t end, int64_t *row);

/* `room` together with the set's bounds. */
double pg_set_room(pg_set *set, const double *x, const double *d);

/* PG_OK, or what is wrong with these bounds. `*size` becomes the largest finite magnitude. */
pg_reason pg_check_bounds(int64_t n, const double *lower, const double *upper, double *size);

/* The verdict on each problem's data, for kinds whose data the host prepares. */
static inline pg_reason pg_host_verdict(const pg_spec *spec, int index, int64_t row) {
    return (pg_reason)(int)*pg_row(spec, index, row);
}

static inline uint64_t pg_mix(uint64_t signature, uint64_t value) {
    return (signature ^ value) * 0x100000001B3u + 1;
}
