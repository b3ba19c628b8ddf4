#include "linear/round.h"

#include "linear/matrix_fields.h"

/* Of each term of the square. */
enum { ROUNDINGS = 4 };

/* In sizes of a set: from here it looks like a point or a cone, to twice the digits there are. */
#define FAR 1e32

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

double pg_round_draw_in(const pg_round *round, double size, const double *z, double *nearer) {
    int64_t n = round->n;
    double far = FAR * pg_max(size, pg_norm_max(n, round->center)), share = far / pg_norm_max(n, z);
    if (!(share > 0 && share < 1))
        return 1;
    pg_add_scaled(n, round->center, share, z, nearer);
    return share;
}

bool pg_round_send_back(const pg_round *round, double share, const double *nearer, double *x) {
    bool open = pg_norm_max(round->n, x) > PG_EPSILON * pg_norm_max(round->n, nearer);
    if (open)
        PG_EACH(round->n, V_PUT(x, v_div(V_GET(x), v_splat(share))););
    return open;
}
