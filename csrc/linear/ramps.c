#include "linear/ramps.h"

#include "kernels/vector.h"

static double height_at(const pg_ramp *ramp, double t) {
    return t >= ramp->end ? ramp->height : ramp->rate * pg_max(t - ramp->start, 0);
}

double pg_climb_ramps(pg_ramp *ramps, int64_t count, double limit, double rounding, double *level) {
    /* The root is in (low, high]. `left` and `rate` cover the ramps with no corner inside that. */
    double low = 0, high = limit, left = *level - rounding, rate = 0;
    for (int64_t pass = 0;; pass++) {
        int64_t kept = 0;
        for (const pg_ramp *ramp = ramps; ramp < ramps + count; ramp++) {
            if (ramp->start >= high)
                continue;
            if (ramp->end <= low || (ramp->start <= low && ramp->end >= high)) {
                left -= height_at(ramp, low);
                rate += ramp->end <= low ? 0 : ramp->rate;
            } else {
                ramps[kept++] = *ramp;
            }
        }
        count = kept;
        if (count == 0)
            break;
        const pg_ramp *chosen = &ramps[(int64_t)(pg_scatter(pass) * (double)count)];
        double corner = chosen->start > low ? chosen->start : chosen->end, climbed = 0;
        for (const pg_ramp *ramp = ramps; ramp < ramps + count; ramp++)
            climbed += height_at(ramp, corner);
        if (left - rate * (corner - low) > climbed) {
            left -= rate * (corner - low);
            low = corner;
        } else {
            high = corner;
        }
    }
    left += rounding;
    double root = left > 0 ? low + left / rate : low;
    *level = root < high || high < limit ? 0 : rate > 0 ? left - rate * (high - low) : left;
    return pg_min(root, high);
}
