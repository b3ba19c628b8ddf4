/* Orthogonal factors of the held rows, private to the face. */
#pragma once

#include "face/face.h"

/* Rows that share their variables. Scaled by the units and cut down to the free variables, those
 * that are held and independent are triangle * basis. */
typedef struct {
    int64_t first, end, start, length;
    int64_t rank, capacity, *rows;
    double *basis, *triangle;
    uint64_t factored; /* the signature that the factors belong to; 0 for none */
} pg_group;

struct pg_face_factors {
    pg_group *groups;
    int64_t group_count, *rows;
    double *basis, *triangle;
    double *weights, *change, *push, *scaled; /* scratch */
    bool current;                             /* the groups describe the face's walls and units */
};

/* The steps of choosing a face. Between the last two, the caller sets `free` and `held`. */
void pg_face_set_units(pg_face *face, const double *unit);
void pg_face_describe(pg_face *face, const pg_set *set, const double *x, const double *g);
void pg_face_complete(pg_face *face);

pg_face_factors *pg_factors_create(const pg_set *set, pg_arena *arena);
/* Divides the face's rows into groups, none of them factored. */
void pg_factors_arrange(const pg_face *face);
/* Brings the factors up to date with `free` and `held`, and returns the group's signature. */
uint64_t pg_group_factor(const pg_face *face, pg_group *group);
/* Removes from v, which is in scaled units and has the group's length, its part across the face. */
void pg_group_flatten(const pg_face *face, const pg_group *group, double *v);
/* Finds the change of multipliers, and its push, that balances a gradient of the group's length. */
void pg_group_balance(const pg_face *face, const pg_group *group, const double *gradient);
/* Applies a share of that change. */
void pg_group_apply_push(pg_face *face, const pg_group *group, double share);

/* Chooses the group's held rows and free variables, and their multipliers. Returns whether they
 * settled. */
bool pg_group_find_multipliers(pg_face *face, pg_group *group, const double *x, pg_watch *watch);

/* Changes the side of each kink that cannot hold its variable against the pull, and returns whether
 * there were any. */
bool pg_face_cross_kinks(pg_face *face, const pg_set *set, const double *x, const double *g);

/* The lanes that lie between their bounds, or that `pull` draws away from one. */
PG_INLINE pg_vec pg_open_lanes(pg_vec x, pg_vec lower, pg_vec upper, pg_vec pull) {
    pg_vec may_fall = v_less(lower, x), may_rise = v_less(x, upper);
    return v_either(v_both(may_fall, v_either(may_rise, v_less(v_zero(), pull))),
                    v_both(may_rise, v_less(pull, v_zero())));
}
