/* simd.h in plain C, which compilers turn into SSE2 or NEON. */
#pragma once

typedef union {
    double lane[PG_LANES];
    uint64_t bits[PG_LANES]; /* of a mask: all ones or all zeros */
} pg_vec;

#define PG_FILL(member, expression)                                                                \
    pg_vec result;                                                                                 \
    for (int k = 0; k < PG_LANES; k++)                                                             \
        result.member[k] = (expression);                                                           \
    return result
#define PG_LANEWISE(expression) PG_FILL(lane, expression)
#define PG_MASKWISE(condition) PG_FILL(bits, (condition) ? UINT64_MAX : 0)

PG_INLINE pg_vec v_splat(double value) {
    PG_LANEWISE(value);
}
PG_INLINE pg_vec v_load(const double *from) {
    PG_LANEWISE(from[k]);
}
PG_INLINE pg_vec v_load_some(const double *from, int64_t count) {
    PG_LANEWISE(k < count ? from[k] : 0.0);
}
PG_INLINE pg_vec v_load_spaced(const double *from, int64_t step, int64_t count) {
    PG_LANEWISE(k < count ? from[k * step] : 0.0);
}

PG_INLINE void v_store_some(double *to, int64_t count, pg_vec v) {
    for (int k = 0; k < PG_LANES; k++)
        if (k < count)
            to[k] = v.lane[k];
}

PG_INLINE void v_store(double *to, pg_vec v) {
    v_store_some(to, PG_LANES, v);
}

PG_INLINE pg_vec v_add(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] + b.lane[k]);
}
PG_INLINE pg_vec v_sub(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] - b.lane[k]);
}
PG_INLINE pg_vec v_mul(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] * b.lane[k]);
}
PG_INLINE pg_vec v_div(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] / b.lane[k]);
}
PG_INLINE pg_vec v_fma(pg_vec a, pg_vec b, pg_vec c) {
    return v_add(v_mul(a, b), c);
}
PG_INLINE pg_vec v_min(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] < b.lane[k] ? a.lane[k] : b.lane[k]);
}
PG_INLINE pg_vec v_max(pg_vec a, pg_vec b) {
    PG_LANEWISE(a.lane[k] > b.lane[k] ? a.lane[k] : b.lane[k]);
}
PG_INLINE pg_vec v_abs(pg_vec a) {
    PG_LANEWISE(fabs(a.lane[k]));
}
PG_INLINE pg_vec v_sqrt(pg_vec a) {
    PG_LANEWISE(sqrt(a.lane[k]));
}

PG_INLINE pg_vec v_less(pg_vec a, pg_vec b) {
    PG_MASKWISE(a.lane[k] < b.lane[k]);
}
PG_INLINE pg_vec v_equal(pg_vec a, pg_vec b) {
    PG_MASKWISE(a.lane[k] == b.lane[k]);
}
PG_INLINE pg_vec v_differ(pg_vec a, pg_vec b) {
    PG_MASKWISE(a.lane[k] != b.lane[k]);
}
PG_INLINE pg_vec v_both(pg_vec a, pg_vec b) {
    PG_FILL(bits, a.bits[k] & b.bits[k]);
}
PG_INLINE pg_vec v_either(pg_vec a, pg_vec b) {
    PG_FILL(bits, a.bits[k] | b.bits[k]);
}
PG_INLINE pg_vec v_keep(pg_vec mask, pg_vec a) {
    return v_both(mask, a);
}
PG_INLINE pg_vec v_drop(pg_vec mask, pg_vec a) {
    PG_FILL(bits, ~mask.bits[k] & a.bits[k]);
}
PG_INLINE pg_vec v_select(pg_vec mask, pg_vec a, pg_vec b) {
    PG_FILL(bits, (mask.bits[k] & a.bits[k]) | (~mask.bits[k] & b.bits[k]));
}

PG_INLINE int v_bits(pg_vec mask) {
    int bits = 0;
    for (int k = 0; k < PG_LANES; k++)
        bits |= (int)(mask.bits[k] & 1) << k;
    return bits;
}

PG_INLINE pg_vec v_tick(pg_vec ticks, pg_vec mask) {
    PG_FILL(bits, ticks.bits[k] - mask.bits[k]);
}
PG_INLINE int64_t v_ticks(pg_vec ticks) {
    return (int64_t)(ticks.bits[0] + ticks.bits[1] + ticks.bits[2] + ticks.bits[3]);
}

PG_INLINE pg_vec v_rank(pg_vec negative, pg_vec positive, int64_t first) {
    PG_FILL(bits, ((negative.bits[k] >> 2) - (positive.bits[k] >> 3)) >> 32 << 32 |
                      (uint32_t)~(first + k));
}

PG_INLINE pg_vec v_pack(int bits, pg_vec a) {
    pg_vec result = a;
    for (int k = 0, count = 0; k < PG_LANES; count += bits >> k++ & 1)
        result.lane[count] = a.lane[k];
    return result;
}

PG_INLINE double v_sum(pg_vec v) {
    return (v.lane[0] + v.lane[2]) + (v.lane[1] + v.lane[3]);
}

PG_INLINE double v_largest(pg_vec v) {
    double largest = v.lane[0];
    for (int k = 1; k < PG_LANES; k++)
        largest = v.lane[k] > largest ? v.lane[k] : largest;
    return largest;
}

PG_INLINE void v_transpose(pg_vec rows[PG_LANES]) {
    for (int j = 0; j < PG_LANES; j++)
        for (int k = 0; k < j; k++) {
            double kept = rows[j].lane[k];
            rows[j].lane[k] = rows[k].lane[j];
            rows[k].lane[j] = kept;
        }
}
