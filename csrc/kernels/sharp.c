/* Each number is split in two, so that the products of the leading halves are exact (Dekker, Numer.
 * Math. 18, 1971), and their sum keeps its own rounding errors (Knuth's two-sum). */
#include "kernels/sharp.h"

#define SPLITTER (0x1p27 + 1)

PG_INLINE pg_vec leading_half(pg_vec v) {
    pg_vec stretched = v_mul(v, v_splat(SPLITTER));
    return v_sub(stretched, v_sub(stretched, v));
}

PG_INLINE void add_exactly(pg_vec term, pg_vec *sum, pg_vec *errors) {
    pg_vec total = v_add(*sum, term), taken = v_sub(total, *sum);
    *errors = v_add(*errors, v_add(v_sub(*sum, v_sub(total, taken)), v_sub(term, taken)));
    *sum = total;
}

void pg_sharp_product(int64_t n, const double *matrix, const double *x, const double *start,
                      double *out) {
    for (int64_t row = 0; row < n; row++, matrix += n) {
        pg_vec sum = v_zero(), errors = v_zero(), rest = v_zero();
        PG_EACH(n, {
            pg_vec entry = V_GET(matrix), lead = leading_half(entry);
            pg_vec factor = V_GET(x), factor_lead = leading_half(factor);
            add_exactly(v_mul(lead, factor_lead), &sum, &errors);
            rest = v_add(
                rest, v_fma(lead, v_sub(factor, factor_lead), v_mul(v_sub(entry, lead), factor)));
        });
        double sums[PG_LANES];
        v_store(sums, sum);
        sum = v_splat(start[row]);
        errors = v_splat(v_sum(v_add(errors, rest)));
        for (int lane = 0; lane < PG_LANES; lane++)
            add_exactly(v_splat(sums[lane]), &sum, &errors);
        v_store_some(out + row, 1, v_add(sum, errors));
    }
}
