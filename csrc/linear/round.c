#include "linear/round.h"

#include "linear/matrix_fields.h"

/* Of each term of the square. */
enum { ROUNDINGS = 4 };

void pg_round_apply(const pg_round *round, const double *v, double *out) {
    if (round->shape)
        pg_symmetric_apply(round->shape, v, out);
    else
        pg_copy(round->n, v, out);
}

pg_reach pg_round_reach(const pg_round *round, const double *x, double *scratch, double *normal) {
    int64_t n = round->n;
    double *offset = scratch;
    pg_subtract(n, x, round->center, offset);
    double size = round->roots ? pg_product_norm(n, round->roots, offset) : pg_norm(n, offset);
    double scale = pg_unit_scale(size); /* squares stay in range */
    pg_scale(n, scale, offset, offset);
    pg_round_apply(round, offset, normal);
    double square = pg_dot(n, offset, normal), distance = sqrt(square < 0 ? 0 : square);
    double terms = size * scale * size * scale + square + scale * pg_dot_magnitude(n, normal, x);
    double error = ROUNDINGS * PG_EPSILON * terms;
    pg_scale(n, 1 / scale, normal, normal);
    return (pg_reach){distance / scale, error / pg_max(distance + sqrt(error), PG_TINY) / scale};
}
