#include "sets/members.h"

void pg_composite_create(pg_composite *self, int64_t count) {
    pg_set *set = &self->set;
    const pg_spec *spec = set->spec;
    pg_arena *arena = &set->workspace->arena;
    self->count = count;
    self->members = pg_allocate(arena, count, sizeof *self->members);
    set->cost = 0;
    for (int64_t k = 0; k < count && !arena->failed; k++) {
        /* Only a solve needs each block's data loaded at once. */
        bool reuse = k >= spec->child_count && !set->workspace->solving;
        pg_set *member =
            reuse ? self->members[0]
                  : pg_set_create(&spec->children[k % spec->child_count], set->workspace);
        if (!member) {
            arena->failed = true;
            return;
        }
        self->members[k] = member;
        set->cost += member->cost;
        set->horizon = pg_min(set->horizon, member->horizon);
        set->describes_walls &= member->describes_walls;
        set->fixed_walls &= member->fixed_walls;
        set->kinked |= member->kinked;
        set->wall_count += member->wall_count;
        set->wall_entries += member->wall_entries;
        set->iterative |= member->iterative;
        set->unverified |= member->unverified;
    }
    if (set->workspace->solving) {
        self->lower = pg_doubles(arena, set->n);
        self->upper = pg_doubles(arena, set->n);
    }
}

void pg_composite_reset(pg_composite *self) {
    self->set.size = 0;
    if (self->lower) {
        pg_fill(self->set.n, -INFINITY, self->lower);
        pg_fill(self->set.n, INFINITY, self->upper);
    }
}

pg_reason pg_composite_load(pg_composite *self, pg_set *member, int64_t offset, int64_t row) {
    PG_TRY(pg_set_load(member, row));
    self->set.size = pg_max(self->set.size, member->size);
    if (!self->lower || !member->lower)
        return PG_OK;
    self->set.lower = self->lower;
    self->set.upper = self->upper;
    double *lower = self->lower + offset, *upper = self->upper + offset;
    for (int64_t i = 0; i < member->n; i++) {
        lower[i] = pg_max(lower[i], member->lower[i]);
        upper[i] = pg_min(upper[i], member->upper[i]);
        if (lower[i] > upper[i])
            return PG_DISJOINT_SETS;
    }
    return PG_OK;
}
