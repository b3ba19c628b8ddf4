/* The intersection of the members, by Dykstra's method. */
#include "sets/members.h"

static const char *conflict(const pg_spec *spec) {
    for (int64_t k = 0; k < spec->child_count; k++)
        if (spec->children[k].n != spec->n)
            return "each of the children must have n variables";
    return NULL;
}

static const pg_kind kind = {.name = "intersection", .has_children = true, .conflict = conflict};

enum { MOST_SWEEPS = 50000, FIRST_REVIEW = 128, MOST_RESTARTS = 24 };

/* The iteration meets a row this many times less closely than a direct projection does. */
#define INEXACT_CONTACT 1e3

typedef struct {
    pg_composite composite;
    double *corrections; /* one vector for each member */
    double *shifted, *next, *alternating, *previous;
    double *point, *plain, *pushed; /* z, and the last correction before and after momentum */
    bool spreads_rows;
} intersection;

/* Rows of different members overlap, so they are spread over all the variables. */
static void prepare_walls(pg_composite *self) {
    enum { MOST_ENTRIES = 1 << 24 };
    pg_set *set = &self->set;
    int64_t with_rows = 0;
    for (int64_t k = 0; k < self->count && !set->workspace->arena.failed; k++)
        with_rows += self->members[k]->wall_count > 0;
    ((intersection *)self)->spreads_rows = with_rows > 1;
    if (with_rows > 1) {
        set->fixed_walls = false;
        set->wall_entries += set->wall_count * set->n;
    }
    /* The side of a kink would depend on the other members' push. */
    set->describes_walls &= !set->kinked && set->wall_entries <= MOST_ENTRIES;
    if (!set->describes_walls)
        set->wall_count = set->wall_entries = 0;
}

static void create(pg_set *set) {
    intersection *self = (intersection *)set;
    pg_arena *arena = &set->workspace->arena;
    pg_composite_create(&self->composite, set->spec->child_count);
    self->corrections = pg_allocate(arena, set->n, (size_t)set->spec->child_count * sizeof(double));
    double **vectors[] = {&self->shifted, &self->next,  &self->alternating, &self->previous,
                          &self->point,   &self->plain, &self->pushed};
    pg_vectors(arena, set->n, vectors, PG_COUNT(vectors));
    prepare_walls(&self->composite);
    set->iterative = true;
    set->horizon = 1e3; /* the number of sweeps grows with the distance from the set */
}

static pg_reason load(pg_set *set, int64_t row) {
    pg_composite *self = (pg_composite *)set;
    pg_composite_reset(self);
    for (int64_t k = 0; k < self->count; k++)
        PG_TRY(pg_composite_load(self, self->members[k], 0, row));
    return PG_OK;
}

/* Projects x onto each member in turn; without `corrections` these are plain alternating
 * projections. `*movement` is the longest move, and zero only at the answer: x itself can return
 * to the same place for many sweeps while the corrections still change. */
static pg_reason sweep(intersection *self, double *corrections, double *x, double *movement) {
    pg_set *set = &self->composite.set;
    int64_t n = set->n;
    *movement = set->error = 0;
    for (int64_t k = 0; k < self->composite.count; k++) {
        pg_set *member = self->composite.members[k];
        if (corrections)
            pg_add_scaled(n, x, 1, corrections + k * n, self->shifted);
        PG_TRY(member->type->project(member, corrections ? self->shifted : x, self->next));
        if (corrections)
            pg_subtract(n, self->shifted, self->next, corrections + k * n);
        *movement = pg_max(*movement, pg_distance_max(n, x, self->next));
        set->error = pg_max(set->error, member->error);
        pg_copy(n, self->next, x);
    }
    return pg_spend(&set->workspace->watch, set->cost);
}

/* Alternating projections settle into a cycle of positive length only if the sets do not meet. */
static pg_reason check_that_sets_meet(intersection *self, const double *x, int sweeps) {
    int64_t n = self->composite.set.n;
    pg_copy(n, x, self->alternating);
    for (int k = 0; k < sweeps; k++) {
        double movement;
        pg_copy(n, self->alternating, self->previous);
        PG_TRY(sweep(self, NULL, self->alternating, &movement));
        if (movement <= 1e-8 * pg_norm_max(n, self->alternating))
            break;
        if (pg_distance_max(n, self->alternating, self->previous) <= 1e-7 * movement)
            return PG_DISJOINT_SETS;
    }
    return PG_OK;
}

/* With two sets a sweep is a proximal gradient step in the second correction, and so takes
 * Nesterov's momentum, which about takes the root of the number of sweeps. `*run` counts the sweeps
 * since the momentum last pointed uphill. Sets x for the next sweep. */
static void add_momentum(intersection *self, int *run, double *x) {
    int64_t n = self->composite.set.n;
    double *first = self->corrections, *second = first + n, *advance = self->next;
    pg_subtract(n, second, self->plain, advance);
    pg_subtract(n, second, self->pushed, self->pushed);
    pg_scale(n, pg_unit_scale(pg_norm_max(n, self->pushed)), self->pushed, self->pushed);
    *run = pg_dot(n, advance, self->pushed) > 0 ? *run + 1 : 1;
    pg_copy(n, second, self->plain);
    pg_add_scaled(n, second, (*run - 1.0) / (*run + 2.0), advance, second);
    pg_copy(n, second, self->pushed);
    pg_subtract(n, self->point, second, x);
    pg_subtract(n, x, first, x);
}

/* Runs from x until only rounding moves it, and leaves a bound on the error in set->error. */
static pg_reason dykstra(intersection *self, double *x, double *last_movement) {
    pg_set *set = &self->composite.set;
    double magnitude = pg_norm_max(set->n, x), least = INFINITY, reviewed = INFINITY;
    pg_fill(set->n * self->composite.count, 0, self->corrections);
    bool accelerated = self->composite.count == 2;
    pg_copy(set->n, x, self->point);
    pg_fill(set->n, 0, self->plain);
    pg_fill(set->n, 0, self->pushed);
    for (int sweeps = 1, idle = 0, run = 0, review = FIRST_REVIEW; sweeps <= MOST_SWEEPS;
         sweeps++) {
        double movement;
        PG_TRY(sweep(self, self->corrections, x, &movement));
        idle = movement < least ? 0 : idle + 1;
        least = pg_min(least, movement);
        double rounding = PG_EPSILON * pg_max(magnitude, pg_norm_max(set->n, x)) + set->error;
        if (movement <= 4 * rounding || (idle > 4 + sweeps / 8 && movement <= 1e3 * rounding)) {
            /* The moves shrank by about e^-30 in this many sweeps; the tail sums likewise. */
            double tail = sweeps / 8.0 + (accelerated ? pow(sweeps / 40.0, 2) : 0);
            set->error += (movement + rounding) * (1 + tail);
            *last_movement = movement + (sweeps > 1 || movement > 0 ? rounding : 0);
            return PG_OK;
        }
        if (sweeps == review / 2)
            reviewed = movement;
        if (sweeps == review) {
            if (movement > 0.9 * reviewed)
                PG_TRY(check_that_sets_meet(self, x, sweeps));
            review *= 4;
        }
        if (accelerated)
            add_momentum(self, &run, x);
    }
    return PG_INEXACT_PROJECTION;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    intersection *self = (intersection *)set;
    if (!pg_all_finite(set->n, z))
        return PG_BAD_POINT;
    pg_copy(set->n, z, out);
    double error = 0;
    /* The rounding of a far z is large beside the answer, which then needs projecting itself. */
    for (int restart = 0;; restart++) {
        double movement, distance = pg_norm_max(set->n, out);
        PG_TRY(dykstra(self, out, &movement));
        error += set->error;
        double magnitude = pg_norm_max(set->n, out);
        if (movement <= 1e-12 * magnitude || magnitude > 0.1 * distance)
            break;
        if (magnitude < 1e-280 || restart == MOST_RESTARTS) {
            pg_fill(set->n, 0, out);
            break;
        }
    }
    set->error = error;
    if (set->size > 0 && error > 1e-6 * pg_max(set->size, pg_norm_max(set->n, out)))
        return PG_INEXACT_PROJECTION;
    if (set->lower)
        pg_clamp_all(set->n, out, set->lower, set->upper, out);
    return PG_OK;
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t at,
                     pg_walls *walls) {
    const intersection *self = (const intersection *)set;
    int64_t first = walls->count;
    for (int64_t k = 0; k < self->composite.count; k++) {
        const pg_set *member = self->composite.members[k];
        if (!member->type->describe(member, x, g, at, walls))
            return false;
    }
    for (pg_wall *wall = walls->rows + first; wall < walls->rows + walls->count; wall++) {
        wall->contact *= INEXACT_CONTACT;
        if (!self->spreads_rows || wall->length == set->n)
            continue;
        if (wall->curvature > 0)
            return false;
        double *normal = pg_walls_normal(walls, set->n);
        pg_fill(set->n, 0, normal);
        pg_copy(wall->length, wall->normal, normal + wall->start - at);
        wall->normal = normal;
        wall->start = at;
        wall->length = set->n;
    }
    return true;
}

const pg_set_type pg_intersection = {.kind = &kind,
                                     .size = sizeof(intersection),
                                     .create = create,
                                     .load = load,
                                     .project = project,
                                     .describe = describe};
