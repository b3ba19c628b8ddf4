/* simd.h on AVX2 and FMA. */
#pragma once

#include <immintrin.h>

typedef __m256d pg_vec;

PG_INLINE pg_vec v_splat(double value) {
    return _mm256_set1_pd(value);
}
PG_INLINE pg_vec v_load(const double *from) {
    return _mm256_loadu_pd(from);
}
PG_INLINE void v_store(double *to, pg_vec v) {
    _mm256_storeu_pd(to, v);
}

/* Plain moves rather than masked ones, whose stores cannot be forwarded to the next load. */
PG_INLINE pg_vec v_load_some(const double *from, int64_t count) {
    if (count >= PG_LANES)
        return v_load(from);
    __m128d low = count == 1 ? _mm_load_sd(from) : _mm_loadu_pd(from);
    return _mm256_set_m128d(count == 3 ? _mm_load_sd(from + 2) : _mm_setzero_pd(), low);
}

PG_INLINE pg_vec v_load_spaced(const double *from, int64_t step, int64_t count) {
    return _mm256_set_pd(count > 3 ? from[3 * step] : 0, count > 2 ? from[2 * step] : 0,
                         count > 1 ? from[step] : 0, from[0]);
}

PG_INLINE void v_store_some(double *to, int64_t count, pg_vec v) {
    if (count >= PG_LANES) {
        v_store(to, v);
    } else if (count == 1) {
        _mm_store_sd(to, _mm256_castpd256_pd128(v));
    } else {
        _mm_storeu_pd(to, _mm256_castpd256_pd128(v));
        if (count == 3)
            _mm_store_sd(to + 2, _mm256_extractf128_pd(v, 1));
    }
}

PG_INLINE pg_vec v_add(pg_vec a, pg_vec b) {
    return _mm256_add_pd(a, b);
}
PG_INLINE pg_vec v_sub(pg_vec a, pg_vec b) {
    return _mm256_sub_pd(a, b);
}
PG_INLINE pg_vec v_mul(pg_vec a, pg_vec b) {
    return _mm256_mul_pd(a, b);
}
PG_INLINE pg_vec v_div(pg_vec a, pg_vec b) {
    return _mm256_div_pd(a, b);
}
PG_INLINE pg_vec v_fma(pg_vec a, pg_vec b, pg_vec c) {
    return _mm256_fmadd_pd(a, b, c);
}
PG_INLINE pg_vec v_min(pg_vec a, pg_vec b) {
    return _mm256_min_pd(a, b);
}
PG_INLINE pg_vec v_max(pg_vec a, pg_vec b) {
    return _mm256_max_pd(a, b);
}
PG_INLINE pg_vec v_abs(pg_vec a) {
    return _mm256_andnot_pd(v_splat(-0.0), a);
}
PG_INLINE pg_vec v_sqrt(pg_vec a) {
    return _mm256_sqrt_pd(a);
}

PG_INLINE pg_vec v_less(pg_vec a, pg_vec b) {
    return _mm256_cmp_pd(a, b, _CMP_LT_OQ);
}
PG_INLINE pg_vec v_equal(pg_vec a, pg_vec b) {
    return _mm256_cmp_pd(a, b, _CMP_EQ_OQ);
}
PG_INLINE pg_vec v_differ(pg_vec a, pg_vec b) {
    return _mm256_cmp_pd(a, b, _CMP_NEQ_UQ);
}
PG_INLINE pg_vec v_both(pg_vec a, pg_vec b) {
    return _mm256_and_pd(a, b);
}
PG_INLINE pg_vec v_either(pg_vec a, pg_vec b) {
    return _mm256_or_pd(a, b);
}
PG_INLINE pg_vec v_keep(pg_vec mask, pg_vec a) {
    return _mm256_and_pd(mask, a);
}
PG_INLINE pg_vec v_drop(pg_vec mask, pg_vec a) {
    return _mm256_andnot_pd(mask, a);
}
PG_INLINE pg_vec v_select(pg_vec mask, pg_vec a, pg_vec b) {
    return _mm256_blendv_pd(b, a, mask);
}
PG_INLINE int v_bits(pg_vec mask) {
    return _mm256_movemask_pd(mask);
}

PG_INLINE pg_vec v_tick(pg_vec ticks, pg_vec mask) {
    return _mm256_castsi256_pd(
        _mm256_sub_epi64(_mm256_castpd_si256(ticks), _mm256_castpd_si256(mask)));
}
PG_INLINE int64_t v_ticks(pg_vec ticks) {
    int64_t counts[PG_LANES];
    _mm256_storeu_si256((__m256i *)counts, _mm256_castpd_si256(ticks));
    return counts[0] + counts[1] + counts[2] + counts[3];
}

PG_INLINE pg_vec v_rank(pg_vec negative, pg_vec positive, int64_t first) {
    __m256i logarithm = _mm256_sub_epi64(_mm256_srli_epi64(_mm256_castpd_si256(negative), 2),
                                         _mm256_srli_epi64(_mm256_castpd_si256(positive), 3));
    __m256i places = _mm256_set_epi64x(~(first + 3), ~(first + 2), ~(first + 1), ~first);
    return _mm256_castsi256_pd(_mm256_blend_epi32(logarithm, places, 0x55));
}

PG_INLINE pg_vec v_pack(int bits, pg_vec a) {
    static const int32_t halves[1 << PG_LANES][2 * PG_LANES] = {
        {0, 1, 0, 1, 0, 1, 0, 1}, {0, 1, 0, 1, 0, 1, 0, 1}, {2, 3, 0, 1, 0, 1, 0, 1},
        {0, 1, 2, 3, 0, 1, 0, 1}, {4, 5, 0, 1, 0, 1, 0, 1}, {0, 1, 4, 5, 0, 1, 0, 1},
        {2, 3, 4, 5, 0, 1, 0, 1}, {0, 1, 2, 3, 4, 5, 0, 1}, {6, 7, 0, 1, 0, 1, 0, 1},
        {0, 1, 6, 7, 0, 1, 0, 1}, {2, 3, 6, 7, 0, 1, 0, 1}, {0, 1, 2, 3, 6, 7, 0, 1},
        {4, 5, 6, 7, 0, 1, 0, 1}, {0, 1, 4, 5, 6, 7, 0, 1}, {2, 3, 4, 5, 6, 7, 0, 1},
        {0, 1, 2, 3, 4, 5, 6, 7}};
    __m256i order = _mm256_loadu_si256((const __m256i *)halves[bits]);
    return _mm256_castps_pd(_mm256_permutevar8x32_ps(_mm256_castpd_ps(a), order));
}

PG_INLINE double v_sum(pg_vec v) {
    __m128d pair = _mm_add_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(_mm_add_sd(pair, _mm_unpackhi_pd(pair, pair)));
}

PG_INLINE double v_largest(pg_vec v) {
    __m128d pair = _mm_max_pd(_mm256_castpd256_pd128(v), _mm256_extractf128_pd(v, 1));
    return _mm_cvtsd_f64(_mm_max_sd(pair, _mm_unpackhi_pd(pair, pair)));
}

PG_INLINE void v_transpose(pg_vec rows[PG_LANES]) {
    pg_vec even01 = _mm256_unpacklo_pd(rows[0], rows[1]);
    pg_vec odd01 = _mm256_unpackhi_pd(rows[0], rows[1]);
    pg_vec even23 = _mm256_unpacklo_pd(rows[2], rows[3]);
    pg_vec odd23 = _mm256_unpackhi_pd(rows[2], rows[3]);
    rows[0] = _mm256_permute2f128_pd(even01, even23, 0x20);
    rows[1] = _mm256_permute2f128_pd(odd01, odd23, 0x20);
    rows[2] = _mm256_permute2f128_pd(even01, even23, 0x31);
    rows[3] = _mm256_permute2f128_pd(odd01, odd23, 0x31);
}
