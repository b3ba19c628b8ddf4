/* A closed convex set, as the solver sees it.
 *
 * An instance holds scratch memory and so belongs to one thread. A kind embeds pg_set as the first
 * member of its own struct. */
#pragma once

#include "base/spec.h"
#include "linear/polytope.h"
#include "linear/round.h"
#include "sets/walls.h"

typedef struct pg_set pg_set;
typedef struct pg_section pg_section;

/* What a polyhedral set is, besides its bounds: some rows, or an l1 ball. */
typedef struct {
    pg_matrix rows; /* by rows or compressed */
    const double *offsets;
    bool equality, is_ball;
    const double *center;
    double radius;
} pg_linear_part;

/* Both NULL for none. */
typedef struct {
    const double *lower, *upper;
} pg_bounds;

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

    /* With set->describes_walls: adds the set's rows at x to `walls`, in which its variables begin
     * at `at`, or returns false where it cannot. A kink takes the side that -g points to. */
    bool (*describe)(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls);
    /* Optional, for a part of a polyhedron. Before a load, only the shape and pattern count. */
    pg_linear_part (*linear)(const pg_set *set);
    /* Optional: minimises |x - z|^2 / 2 plus beta times the set's penalty, within these bounds. */
    pg_reason (*prox)(pg_set *set, const double *z, double beta, pg_bounds within, double *out);
} pg_set_type;

struct pg_set {
    const pg_set_type *type;
    const pg_spec *spec;
    pg_workspace *workspace;
    int64_t n;
    bool loaded; /* an earlier load succeeded */

    /* Only when the workspace is for solving. */
    const double *lower, *upper;      /* bounds that the set implies; both NULL when it has none */
    pg_section *section;              /* set when the set is bounds and at most one linear row */
    const pg_polytope *polytope;      /* set when it is a polyhedron, or one within a round set */
    const pg_round *round;            /* that one, or the set itself if it is round */
    const pg_l1 *penalty;             /* NULL for none */
    bool separable;                   /* the set is exactly its bounds */
    bool is_cone;                     /* or the second-order cone */
    bool describes_walls;             /* at least at most of its points */
    bool fixed_walls;                 /* its normals are the same at every point */
    bool kinked;                      /* it narrows the bounds to one side of each kink */
    int64_t wall_count, wall_entries; /* the most rows, and the sum of their lengths */
    bool iterative;                   /* a projection may cost many times `cost` */
    bool unverified;                  /* the projection is the user's, and may be wrong */

    double size;    /* the magnitude of the set's own data; 0 when it has none */
    double horizon; /* how many times its own size a point may be moved before projecting */
    double cost;    /* of a projection, for pg_spend */
    double error;   /* of the last projection, beyond rounding */
};

/* The kinds of set, for index = 0, 1, ...; NULL past the last. */
const pg_kind *pg_set_kind(size_t index);

/* NULL for any other kind. */
const pg_set_type *pg_set_type_of(const pg_kind *kind);

/* NULL when memory runs out. `spec` must be of one of those kinds, and outlive the set. */
pg_set *pg_set_create(const pg_spec *spec, pg_workspace *workspace);

static inline pg_reason pg_set_load(pg_set *set, int64_t row) {
    PG_TRY(set->type->load(set, row));
    set->loaded = true;
    return PG_OK;
}

/* A set without kinks has no penalty, and one that cannot keep to the bounds ignores them. */
static inline pg_reason pg_set_prox(pg_set *set, const double *z, double beta, pg_bounds within,
                                    double *out) {
    return set->kinked && set->type->prox ? set->type->prox(set, z, beta, within, out)
                                          : set->type->project(set, z, out);
}

/* Loads problems first..end-1 and projects their rows of `points` into those of `out`. `*row` is
 * where it stopped. */
pg_reason pg_project_rows(pg_set *set, const double *points, double *out, int64_t first,
                          int64_t end, int64_t *row);

void pg_walls_create(pg_walls *walls, const pg_set *set, pg_arena *arena);
void pg_walls_describe(pg_walls *walls, const pg_set *set, const double *x, const double *g);

/* PG_OK, or what is wrong with these bounds. `*size` becomes the largest finite magnitude. */
pg_reason pg_check_bounds(int64_t n, const double *lower, const double *upper, double *size);

/* The verdict on each problem's data, for kinds whose data the host prepares. */
static inline pg_reason pg_host_verdict(const pg_spec *spec, int index, int64_t row) {
    return (pg_reason)(int)*pg_row(spec, index, row);
}

static inline uint64_t pg_mix(uint64_t signature, uint64_t value) {
    return (signature ^ value) * 0x100000001B3u + 1;
}
