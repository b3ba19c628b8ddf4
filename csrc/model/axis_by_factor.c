/* An axis of least squares. Rows whose weights are far apart, or columns that are much alike, leave
 * curvatures that A'A has lost and A has not (Bjorck, Numerical Methods for Least Squares Problems,
 * 1996). */
#include "model/axis.h"

/* As in Gram-Schmidt's method, the second pass removes what the rounding of the first left. */
enum { PASSES = 2 };

/* A round wall is known to the model only by its tangent, and cuts off the long steps that such
 * axes ask for. */
bool pg_probe_has_factor(const pg_probe *probe) {
    const pg_walls *walls = &probe->face->walls;
    bool has = probe->problem->objective->by_residual && walls->known;
    for (int64_t row = 0; row < walls->count && has; row++)
        has = walls->rows[row].curvature == 0;
    return has;
}

pg_reason pg_sharpen_image(const pg_axes *axes, pg_probe *probe, pg_axis *axis) {
    bool any = false;
    for (const pg_axis *other = axes->axes; other < axis && !any; other++)
        any = !other->flat && pg_axis_is_delicate(other);
    return any && pg_probe_has_factor(probe)
               ? pg_factored_product(probe->problem, axis->step, axis->image)
               : PG_OK;
}

pg_reason pg_measure_by_factor(pg_axes *axes, pg_probe *probe, pg_axis *axis) {
    for (int pass = 0; pass < PASSES; pass++) {
        PG_TRY(pg_factored_product(probe->problem, axis->step, axis->image));
        pg_conjugate_behind(axes, axis);
    }
    axis->flat = !(axis->curvature > PG_SINGULAR * PG_SINGULAR * axis->girth + DBL_MIN);
    return PG_OK;
}

/* The slope along z is (Az).r. The rounding of r, which goes by the terms of Ax, counts only as
 * much as Az is long, and that of A'r only as much as r is. */
void pg_bound_scatter_by_factor(pg_axes *axes, const pg_probe *probe) {
    double *diagonal = axes->other, residual = sqrt(2 * probe->here->f), terms = residual;
    pg_hessian_diagonal(probe->problem, diagonal);
    for (int64_t i = 0; i < axes->n; i++)
        terms += sqrt(diagonal[i]) * fabs(probe->here->x[i]);
    for (pg_axis *axis = axes->axes; axis < axes->axes + axes->count; axis++) {
        double across = sqrt(axis->girth) * residual;
        axis->scatter = axis->flat ? PG_SINGULAR * across
                                   : PG_EPSILON * (sqrt(fabs(axis->curvature)) * terms + across);
    }
}
