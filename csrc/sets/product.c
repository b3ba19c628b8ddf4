/* Consecutive blocks of x, each in its own member. */
#include "sets/members.h"
#include "sets/section.h"

/* With DATA_PER_BLOCK, the leading axis of the members' data runs over blocks, not problems. */
enum { BLOCKS, DATA_PER_BLOCK };

static int64_t child_problems(const pg_spec *spec, int64_t problems) {
    return spec->integers[DATA_PER_BLOCK] ? spec->integers[BLOCKS] : problems;
}

static const char *conflict(const pg_spec *spec) {
    int64_t blocks = spec->integers[BLOCKS], left = spec->n;
    if (spec->child_count == 1) {
        left -= pg_entries(blocks, spec->children[0].n);
    } else if (spec->integers[DATA_PER_BLOCK]) {
        return "field 'data_per_block' needs a single child";
    } else if (spec->child_count != blocks) {
        return "field 'blocks' must be the number of children, unless there is only one";
    } else {
        for (int64_t k = 0; k < blocks && left >= 0; k++)
            left -= spec->children[k].n;
    }
    return left == 0 ? NULL : "the children's blocks must add up to n variables";
}

static const pg_kind kind = {
    .name = "product",
    .fields = {[BLOCKS] = PG_INTEGER_FIELD("blocks", 1),
               [DATA_PER_BLOCK] = PG_FLAG_FIELD("data_per_block")},
    .has_children = true,
    .child_problems = child_problems,
    .conflict = conflict,
};

typedef struct {
    pg_composite composite;
    pg_section section; /* of a product of boxes */
    pg_l1 penalty;      /* the members', if they all have one */
    double *weight, *center;
} product;

#define FOR_BLOCKS(set)                                                                            \
    pg_set **member = ((const pg_composite *)(set))->members;                                      \
    for (int64_t at = 0; at < (set)->n; at += (*member)->n, member++)

static void create_penalty(product *self) {
    pg_set *set = &self->composite.set;
    FOR_BLOCKS(set) {
        if (!(*member)->penalty)
            return;
    }
    double **vectors[] = {&self->weight, &self->center};
    pg_vectors(&set->workspace->arena, set->n, vectors, PG_COUNT(vectors));
    self->penalty = (pg_l1){self->weight, self->center, 0};
    set->penalty = &self->penalty;
}

static void create(pg_set *set) {
    product *self = (product *)set;
    pg_composite_create(&self->composite, set->spec->integers[BLOCKS]);
    if (set->workspace->arena.failed || !set->workspace->solving)
        return;
    create_penalty(self);
    FOR_BLOCKS(set) {
        if (!(*member)->separable)
            return;
    }
    pg_section_create(&self->section, set, false);
    self->section.lower = self->composite.lower;
    self->section.upper = self->composite.upper;
}

static pg_reason load(pg_set *set, int64_t row) {
    pg_composite *self = (pg_composite *)set;
    bool per_block = set->spec->integers[DATA_PER_BLOCK];
    pg_composite_reset(self);
    FOR_BLOCKS(set) {
        PG_TRY(pg_composite_load(self, *member, at, per_block ? member - self->members : row));
        if (set->penalty) {
            pg_copy((*member)->n, (*member)->penalty->weight, ((product *)set)->weight + at);
            pg_copy((*member)->n, (*member)->penalty->center, ((product *)set)->center + at);
        }
    }
    return PG_OK;
}

static pg_reason prox(pg_set *set, const double *z, double beta, pg_bounds within, double *out) {
    bool members_are_shared = set->spec->integers[DATA_PER_BLOCK] && !set->workspace->solving;
    set->error = 0;
    FOR_BLOCKS(set) {
        if (members_are_shared)
            PG_TRY(pg_set_load(*member, at / (*member)->n));
        pg_bounds own = within.lower ? (pg_bounds){within.lower + at, within.upper + at} : within;
        PG_TRY(pg_set_prox(*member, z + at, beta, own, out + at));
        set->error = pg_max(set->error, (*member)->error);
    }
    return PG_OK;
}

static pg_reason project(pg_set *set, const double *z, double *out) {
    return prox(set, z, 0, (pg_bounds){0}, out);
}

static pg_reason extreme(pg_set *set, const double *g, double *out) {
    FOR_BLOCKS(set) {
        if (!(*member)->type->extreme)
            return PG_DECLINED;
        PG_TRY((*member)->type->extreme(*member, g + at, out + at));
    }
    return PG_OK;
}

static bool describe(const pg_set *set, const double *x, const double *g, int64_t first,
                     pg_walls *walls) {
    FOR_BLOCKS(set) {
        if (!(*member)->type->describe(*member, x + at, g + at, first + at, walls))
            return false;
    }
    return true;
}

const pg_set_type pg_product = {.kind = &kind,
                                .size = sizeof(product),
                                .create = create,
                                .load = load,
                                .project = project,
                                .extreme = extreme,
                                .describe = describe,
                                .prox = prox};
