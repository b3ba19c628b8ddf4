/* What a kind of set or objective needs in its spec. Each kind declares this once, beside its code,
 * and the binding refuses any spec that does not match. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct pg_spec pg_spec;

/* A kind that declares more does not compile. */
enum { PG_MOST_FIELDS = 12 };

typedef enum {
    PG_REALS,   /* an array of float64 */
    PG_INDICES, /* an array of int64 */
    PG_INTEGER,
    PG_FLAG,
    PG_CHOICE /* one of `choices`, which arrives as its index */
} pg_field_type;

/* An array's traits. */
enum {
    PG_PER_PROBLEM = 1, /* it may have a row for each problem */
    PG_OR_ONE = 2,      /* a single entry may stand for all; see pg_broadcast_row */
    PG_OPTIONAL = 4,
    PG_DIFFERENTIABLE = 8 /* an objective with `pull_back` gives its gradient */
};

#define PG_ANY_LENGTH INT64_MIN

typedef struct {
    const char *name; /* NULL past the last field */
    pg_field_type type;
    /* Of an array, for one problem; where it is 0 the array may be left out. It may read all the
     * spec's integers and lengths, and the entries of the arrays declared before it. */
    int64_t (*length)(const pg_spec *spec);
    int traits;
    int64_t least;              /* of an integer */
    const char *const *choices; /* ends with NULL */
} pg_field;

/* clang-format off */
#define PG_REALS_FIELD(name, length, traits) {name, PG_REALS, length, traits, 0, NULL}
#define PG_INDICES_FIELD(name, length) {name, PG_INDICES, length, 0, 0, NULL}
#define PG_INTEGER_FIELD(name, least) {name, PG_INTEGER, NULL, 0, least, NULL}
#define PG_FLAG_FIELD(name) {name, PG_FLAG, NULL, 0, 0, NULL}
#define PG_CHOICE_FIELD(name, choices) {name, PG_CHOICE, NULL, 0, 0, choices}
/* clang-format on */

typedef struct {
    const char *name;
    pg_field fields[PG_MOST_FIELDS];
    bool has_host;
    bool has_children; /* one or more, all of them sets */
    /* Optional: the rows of the children's data, where they are not the spec's own `problems`. */
    int64_t (*child_problems)(const pg_spec *spec, int64_t problems);
    /* Optional, and called last: how fields and children that are each right disagree, or NULL. */
    const char *(*conflict)(const pg_spec *spec);
} pg_kind;

/* The usual lengths. */
int64_t pg_any_length(const pg_spec *spec);
int64_t pg_one_entry(const pg_spec *spec);
int64_t pg_n_entries(const pg_spec *spec);
int64_t pg_n_by_n_entries(const pg_spec *spec);

/* rows * columns, capped at a length that no array has. */
static inline int64_t pg_entries(int64_t rows, int64_t columns) {
    return columns > 0 && rows > INT64_MAX / columns ? INT64_MAX : rows * columns;
}
