/* The description of a set or an objective that the binding hands to the core.
 *
 * The binding has checked it against its kind's declaration, so the core trusts every length. The
 * core checks the values, and never writes to or frees any of it. */
#pragma once

#include "base/arena.h"
#include "base/kind.h"
#include "base/reason.h"
#include "base/watch.h"

typedef struct {
    const void *data; /* NULL when absent */
    int64_t length;   /* entries per problem */
    int64_t stride;   /* entries from one problem to the next; 0 when all share them */
    int64_t first;    /* the problem that `data` starts with: the host may show a few at a time */
} pg_array;

static inline const double *pg_array_row(const pg_array *array, int64_t row) {
    return array->data ? (const double *)array->data + array->stride * (row - array->first) : NULL;
}

/* Functions of the host language. Any may return PG_RAISED. */
typedef struct {
    pg_reason (*evaluate)(void *context, const double *x, double *value, double *gradient);
    /* Makes the Hessian at x current, and writes `entries` of it: all n x n, or the diagonal. */
    pg_reason (*hessian)(void *context, const double *x, double *out, int64_t entries);
    pg_reason (*hessian_product)(void *context, const double *v, double *out);
    /* A fit's model, or its Jacobian by columns. */
    pg_reason (*respond)(void *context, int jacobian, const double *t, int64_t t_entries,
                         const double *x, double *out, int64_t entries);
    pg_reason (*project)(void *context, const double *z, double *out);
} pg_host;

struct pg_spec {
    const pg_kind *kind;
    int64_t n; /* variables */
    /* Each field is in one of the two, at its index in the kind's declaration. */
    pg_array arrays[PG_MOST_FIELDS];
    int64_t integers[PG_MOST_FIELDS];
    pg_spec *children;
    int64_t child_count;
    const pg_host *host;
    void *context;
};

typedef struct {
    pg_arena arena;
    pg_watch watch;
    int64_t problems;     /* the rows of all data that is per problem */
    int64_t readable_end; /* in a solve: the rows from the current one up to this may be read */
    bool solving;         /* false when sets only project, and so need no memory for faces */
    bool needs_faces;     /* whatever they cost, since nothing else will do */
} pg_workspace;

static inline const double *pg_row(const pg_spec *spec, int index, int64_t row) {
    return pg_array_row(&spec->arrays[index], row);
}

/* Whether an array must be looked at again: shared data is checked by the first load alone. */
static inline bool pg_is_new(const pg_spec *spec, int index, bool loaded_before) {
    return !loaded_before || spec->arrays[index].stride != 0;
}

/* Whether any of its data, or its children's, may differ between problems. */
static inline bool pg_spec_varies(const pg_spec *spec) {
    bool any = false;
    for (int field = 0; field < PG_MOST_FIELDS; field++)
        any |= spec->arrays[field].stride != 0;
    for (int64_t k = 0; k < spec->child_count; k++)
        any |= pg_spec_varies(&spec->children[k]);
    return any;
}

/* The problem's n values of an array that may hold one value for all, which fills `spare`. */
static inline const double *pg_broadcast_row(const pg_spec *spec, int index, int64_t row,
                                             double *spare) {
    const double *values = pg_row(spec, index, row);
    if (spec->arrays[index].length == spec->n)
        return values;
    for (int64_t i = 0; i < spec->n; i++)
        spare[i] = values[0];
    return spare;
}

/* The `spare` for pg_broadcast_row: NULL when the array has all n values. */
static inline double *pg_broadcast_spare(const pg_spec *spec, int index, pg_arena *arena) {
    return spec->arrays[index].length == spec->n ? NULL : pg_doubles(arena, spec->n);
}
