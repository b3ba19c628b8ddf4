/* Measuring one axis, private to the axes. */
#pragma once

#include "model/axes.h"

/* Shares of an axis's girth. A one-sided probe errs by about PG_PROBE of it, so a curvature below
 * the first is measured again with care. One below the second is the rounding of the Hessian. */
#define PG_DOUBTFUL 1e-4
#define PG_SINGULAR 1e-13

/* A probe that ends where f is not finite is cut by this factor, a few times. */
#define PG_SHORTENING 0.03
enum { PG_MOST_SHORTENINGS = 4 };

void pg_axis_stretch(const pg_axes *axes, pg_axis *axis, double factor);
/* axis += factor * other, in everything that is linear. */
void pg_axis_combine(const pg_axes *axes, pg_axis *axis, double factor, const pg_axis *other);
/* The image by a central difference over `length` steps, or a one-sided one for lack of room. */
pg_reason pg_probe_both_sides(pg_axes *axes, pg_probe *probe, pg_axis *axis, double length,
                              bool *measured);
/* Before probing: conjugates the step by the earlier images, and returns the curvature removed.
 * Axes that lean on a wall are left for afterwards, since they could leave no room to probe. */
double pg_conjugate_ahead(const pg_axes *axes, double *step);
/* After probing: conjugates by the axis's own image, and returns the signed curvature removed. */
double pg_conjugate_behind(const pg_axes *axes, pg_axis *axis);
/* How many steps make this share of the size of x. */
double pg_longest_stretch(const pg_probe *probe, const double *step, double share);
/* Downhill if there is room, so that the probe passes the minimum that it is to vouch for. The
 * result is shorter than 1 only if neither side has room. */
double pg_choose_side(const pg_probe *probe, const double *step);
/* The curvature that errors in an image, taken over one step, let in from the earlier axes:
 * from its noise alone, and in all. */
double pg_noise_leak(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis);
double pg_axis_leak(const pg_axes *axes, const pg_probe *probe, const pg_axis *axis);
/* The least product of an axis's step with another's image that is surely no error. */
double pg_clear_coupling(const pg_probe *probe, const pg_axis *axis, const pg_axis *other);
/* Notes the curvature of the variable's own edge, and from it the axis's girth. */
void pg_record_edge(pg_axes *axes, int64_t variable, pg_axis *axis, double removed);

/* Both measure the next axis, which is `variable`'s edge conjugated ahead, and conjugate it behind.
 * Its girth arrives as the curvature that was removed. */
pg_reason pg_measure_by_gradients(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis);
pg_reason pg_measure_by_values(pg_axes *axes, pg_probe *probe, int64_t variable, pg_axis *axis,
                               double tol);
/* For least squares, whose curvatures and slopes the factor A resolves to twice as many digits as
 * A'A does: measures a delicate axis again, and then bounds every axis's scatter. */
pg_reason pg_measure_by_factor(pg_axes *axes, pg_probe *probe, pg_axis *axis);
void pg_bound_scatter_by_factor(pg_axes *axes, const pg_probe *probe);
/* Before an axis is conjugated, since the rounding of A'A would swamp an earlier delicate one. */
pg_reason pg_sharpen_image(const pg_axes *axes, pg_probe *probe, pg_axis *axis);
/* Sets every axis's scatter, if any is delicate. */
pg_reason pg_measure_scatter(pg_axes *axes, pg_probe *probe);
