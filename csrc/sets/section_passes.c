#include "sets/section_passes.h"

#include "sets/sieve.h"

/* What a sift leaves out: the row's terms at the anchor, their sizes, and how fast they fall. */
typedef struct {
    double sum, magnitude, slope;
} linear_part;

/* Each pass is compiled for all of these. In the first, a sum is its own magnitude. */
typedef enum { ALIKE_UNSIGNED, ALIKE_SIGNED, LIKE_NORMAL, UNBOUNDED, GENERAL } form;

static form form_of(const pg_long_section *whole) {
    if (!whole->any_bound)
        return UNBOUNDED;
    if (pg_is_alike(whole))
        return *whole->lower.values >= 0 ? ALIKE_UNSIGNED : ALIKE_SIGNED;
    return whole->normal.step ? GENERAL : LIKE_NORMAL;
}

PG_INLINE bool is_alike(form kind) {
    return kind == ALIKE_UNSIGNED || kind == ALIKE_SIGNED;
}

/* Inside PG_EACH. `common` is that of the first entries. */
PG_INLINE pg_entry_data data_at(const pg_long_section *whole, form kind, pg_entry_data common,
                                int64_t first, int64_t i, int64_t lanes) {
    if (is_alike(kind) && lanes == PG_LANES)
        return common;
    pg_vec normal = v_mul(V_GET(pg_strand_at(whole->normal, first)), v_splat(whole->scale));
    return (pg_entry_data){kind == LIKE_NORMAL && lanes == PG_LANES ? common.normal : normal,
                           V_GET(pg_strand_at(whole->lower, first)),
                           V_GET(pg_strand_at(whole->upper, first))};
}

/* A block of z after the first `count` shifts, which takes `buffer` if there are any. */
PG_INLINE const double *shifted_block(const pg_long_point *p, int count, int64_t first,
                                      int64_t length, double *buffer) {
    const double *z = p->z + first, *normal = pg_strand_at(p->whole.normal, first);
    pg_vec scale = v_splat(p->whole.scale);
    for (int k = 0; k < count; k++, z = buffer) {
        pg_vec lambda = v_splat(-p->shifts[k]);
        PG_EACH(length, V_PUT(buffer, v_fma(lambda, v_mul(V_GET(normal), scale), V_GET(z))););
    }
    return z;
}

/* The least and the most that a like entry loses within `span`. */
static pg_bracket moves_within(pg_bracket span, double normal) {
    double one = span.low * normal, other = span.high * normal;
    return (pg_bracket){pg_min(one, other), pg_max(one, other)};
}

/* The value that `move` takes to `bound`. If the bound's digits are lost, it errs towards doubt. */
static double before_move(double bound, double move) {
    double value = bound + move;
    return (move > 0 ? value - move < bound : value - move > bound)
               ? nextafter(value, copysign(INFINITY, move))
               : value;
}

PG_INLINE bool sift_alike(form kind, const pg_long_point *p, double anchor, pg_reduction *rest,
                          linear_part *part) {
    const int64_t n = p->whole.n, room = pg_reduction_room(p);
    const double lower = *p->whole.lower.values, upper = *p->whole.upper.values;
    const double normal = p->whole.scale * *p->whole.normal.values;
    pg_bracket moves = moves_within(rest->span, normal);
    pg_vec pile[PG_PILE_ROOM];
    pg_sieve sieve = {
        .free = {pg_max(before_move(lower, moves.high), -DBL_MAX), before_move(upper, moves.low)},
        .doubt = {before_move(lower, moves.low), before_move(upper, moves.high)},
        .list = rest->entries.z,
        .pile = pile};
    if (sieve.doubt.high == sieve.free.high) /* no value may be both free and capped */
        sieve.doubt.high = nextafter(sieve.doubt.high, INFINITY);
    pg_vec sizes = v_zero();
    double buffer[PG_BLOCK];
    PG_EACH_BLOCK(n, {
        const double *z = shifted_block(p, p->shift_count, first, length, buffer);
        pg_look_ahead(p->z + first);
        PG_EACH_OF_BLOCK({
            pg_vec x = v_fma(v_splat(-anchor), v_splat(normal), V_GET(z));
            sizes = v_add(v_abs(pg_sieve_take(&sieve, PG_CAPPED, x, lanes)), sizes);
        });
        pg_sieve_end_block(&sieve, length);
        if (sieve.piled >= PG_PILE || first + length == n)
            pg_sieve_clear_pile(&sieve);
        if (sieve.listed >= room)
            return false;
    });
    rest->entries.n = sieve.listed;
    pg_fill(sieve.listed, lower, rest->entries.lower);
    pg_fill(sieve.listed, upper, rest->entries.upper);
    pg_fill(sieve.listed, normal, rest->entries.normal);
    double loose = pg_sieve_free_count(&sieve), capped = pg_sieve_capped_count(&sieve);
    double floored = (double)(n - sieve.listed) - loose - capped;
    double floors = floored > 0 ? floored * lower : 0, caps = capped > 0 ? capped * upper : 0;
    double sum = v_sum(sieve.sum.sum), size = kind == ALIKE_UNSIGNED ? sum : v_sum(sizes);
    *part =
        (linear_part){normal * (sum + floors + caps),
                      fabs(normal) * (size + fabs(floors) + fabs(caps)), normal * normal * loose};
    return true;
}

PG_INLINE bool sift_as(form kind, const pg_long_point *p, double anchor, pg_reduction *rest,
                       linear_part *part) {
    if (is_alike(kind))
        return sift_alike(kind, p, anchor, rest, part);
    const pg_long_section whole = p->whole; /* copies, which stores to the excerpt cannot change */
    const pg_bracket span = rest->span;
    const double normal = whole.scale * *whole.normal.values;
    const pg_bracket moves = moves_within(span, normal);
    pg_entry_data common = {.normal = v_splat(normal)};
    pg_vec sizes = v_zero(), held_ticks = v_zero();
    pg_tally total = {v_zero(), v_zero()}, slope = total;
    double buffer[PG_BLOCK];
    pg_excerpt kept = rest->entries;
    const int64_t room = pg_reduction_room(p);
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, p->shift_count, first, length, buffer);
        pg_vec sum = v_zero(), squares = v_zero();
        uint64_t places = 0;
        PG_EACH_OF_BLOCK({
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = v_moved(V_GET(z), data, anchor), held = v_zero();
            if (kind != UNBOUNDED) {
                pg_vec bent = kind == GENERAL ? v_bends_within(x, data, span, &held)
                                              : v_bends(v_sub(x, v_splat(moves.high)),
                                                        v_sub(x, v_splat(moves.low)), data, &held);
                places |= (uint64_t)v_bits(V_PADDED(bent, 0)) << i;
                x = v_drop(bent, v_clamp(x, data.lower, data.upper));
            }
            if (kind == LIKE_NORMAL) {
                held_ticks = v_tick(held_ticks, V_PADDED(held, 0));
            } else {
                x = v_mul(data.normal, x);
                squares = v_fma(v_drop(held, data.normal), data.normal, squares);
            }
            sum = v_add(x, sum);
            sizes = v_add(v_abs(x), sizes);
        });
        pg_tally_add(&total, sum);
        pg_tally_add(&slope, squares);
        for (; places; places &= places - 1, kept.n++) {
            if (kept.n + 1 == room)
                return false;
            kept.z[kept.n] = z[pg_lowest_bit(places)];
            pg_set_entry_data(&kept, kept.n, &whole, first + pg_lowest_bit(places));
        }
    });
    pg_shift_excerpt(kept, anchor);
    rest->entries.n = kept.n;
    *part = kind == LIKE_NORMAL
                ? (linear_part){normal * v_sum(total.sum), fabs(normal) * v_sum(sizes),
                                normal * normal * (double)(whole.n - v_ticks(held_ticks))}
                : (linear_part){v_sum(total.sum), v_sum(sizes), v_sum(slope.sum)};
    return true;
}

bool pg_sift_section(const pg_long_point *p, double anchor, pg_reduction *rest, double *magnitude) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    linear_part part;
    if (!(kind == ALIKE_UNSIGNED ? sift_as(ALIKE_UNSIGNED, p, anchor, rest, &part)
          : kind == ALIKE_SIGNED ? sift_as(ALIKE_SIGNED, p, anchor, rest, &part)
          : kind == LIKE_NORMAL  ? sift_as(LIKE_NORMAL, p, anchor, rest, &part)
          : kind == UNBOUNDED    ? sift_as(UNBOUNDED, p, anchor, rest, &part)
                                 : sift_as(GENERAL, p, anchor, rest, &part)))
        return false;
    /* One unbounded variable stands for all those that stay free. */
    pg_excerpt *kept = &rest->entries;
    kept->z[kept->n] = 0;
    kept->lower[kept->n] = -INFINITY;
    kept->upper[kept->n] = INFINITY;
    kept->normal[kept->n++] = sqrt(part.slope);
    rest->offset = p->whole.offset - part.sum;
    *magnitude = part.magnitude + fabs(p->whole.offset);
    return true;
}

PG_INLINE pg_row_state write_as(form kind, const pg_long_point *p) {
    const pg_long_section whole = p->whole;
    pg_entry_data common = data_at(&whole, GENERAL, (pg_entry_data){0}, 0, 0, PG_LANES);
    int early = p->shift_count > PG_USUAL_SHIFTS ? p->shift_count - PG_USUAL_SHIFTS : 0;
    double late[PG_USUAL_SHIFTS], buffer[PG_BLOCK], *out = p->out;
    for (int k = 0; k < PG_USUAL_SHIFTS; k++)
        late[k] = early + k < p->shift_count ? p->shifts[early + k] : 0;
    const bool factored = is_alike(kind) || kind == LIKE_NORMAL;
    const double factor = factored ? whole.scale * *whole.normal.values : 1;
    pg_vec magnitude = v_zero();
    pg_tally total = {v_zero(), v_zero()};
    PG_EACH_BLOCK(whole.n, {
        const double *z = shifted_block(p, early, first, length, buffer);
        if (is_alike(kind)) { /* with more arrays it only gets in the way */
            pg_look_ahead(p->z + first);
            pg_look_ahead(out + first);
        }
        pg_vec sum = v_zero(), size = v_zero();
        PG_EACH_OF_BLOCK({
            pg_entry_data data = data_at(&whole, kind, common, first, i, lanes);
            pg_vec x = V_GET(z);
            for (int k = 0; k < PG_USUAL_SHIFTS; k++)
                x = v_moved(x, data, late[k]);
            if (kind != UNBOUNDED)
                x = v_clamp(x, data.lower, data.upper);
            V_PUT(out + first, x);
            pg_vec term = factored ? x : v_mul(data.normal, x);
            sum = v_add(term, sum);
            size = v_add(v_abs(term), size);
        });
        pg_tally_add(&total, sum);
        magnitude = v_add(size, magnitude);
    });
    double sum = v_sum(total.sum), size = kind == ALIKE_UNSIGNED ? sum : v_sum(magnitude);
    return (pg_row_state){.excess = factor * sum - whole.offset,
                          .magnitude = fabs(factor) * size + fabs(whole.offset)};
}

pg_row_state pg_write_section(pg_long_point *p, double lambda) {
    form kind = form_of(&p->whole);
    *p->work += (double)p->whole.n;
    p->shifts[p->shift_count++] = lambda;
    pg_row_state state = kind == ALIKE_UNSIGNED ? write_as(ALIKE_UNSIGNED, p)
                         : kind == ALIKE_SIGNED ? write_as(ALIKE_SIGNED, p)
                         : kind == LIKE_NORMAL  ? write_as(LIKE_NORMAL, p)
                         : kind == UNBOUNDED    ? write_as(UNBOUNDED, p)
                                                : write_as(GENERAL, p);
    p->shift_count--;
    return state;
}
