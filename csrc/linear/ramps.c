#include "linear/ramps.h"

#include "kernels/vector.h"

/* Newton's method can crawl from corner to corner, so after this many every other guess bisects. */
enum { FREE_GUESSES = 4 };

/* The stretch between two corners, as seen from a t with before <= t < after. */
typedef struct {
    double t, before, after;
    double left, rate; /* the first is of the level */
} stretch;

static stretch look(const pg_ramps *ramps, double t, double level) {
    pg_vec at = v_splat(t), climbed = v_zero(), rate = v_zero();
    pg_vec before = v_zero(), after = v_splat(INFINITY);
    PG_EACH(ramps->count, {
        pg_vec start = V_GET(ramps->start), end = V_GET(ramps->end);
        pg_vec ahead = v_less(at, start), unfinished = v_less(at, end);
        pg_vec own = v_select(ahead, v_zero(), v_keep(unfinished, V_GET(ramps->rate)));
        pg_vec passed = v_select(ahead, v_zero(), v_select(unfinished, start, end));
        climbed = v_add(v_select(unfinished, v_mul(own, v_sub(at, passed)), V_GET(ramps->height)),
                        climbed);
        rate = v_add(own, rate);
        before = v_max(passed, before);
        after = v_min(v_select(ahead, start, v_select(unfinished, end, v_splat(INFINITY))), after);
    });
    return (stretch){t, v_largest(before), v_smallest(after), level - v_sum(climbed), v_sum(rate)};
}

static double newton(const stretch *from) {
    return from->t + from->left / from->rate;
}

double pg_climb_ramps(const pg_ramps *ramps, double limit, double rounding, double *level) {
    double aim = *level - rounding, high = limit;
    stretch low = look(ramps, 0, aim), last = low;
    for (int pass = 0; low.left > 0 && low.after < high && newton(&low) > low.after; pass++) {
        double t = pg_min(last.rate > 0 ? newton(&last) : last.after, limit);
        bool inside = low.after <= t && t < INFINITY && (t < high || high == limit);
        if (!inside || (pass >= FREE_GUESSES && pass % 2))
            t = pg_midway(low.after, high);
        last = look(ramps, t, aim);
        if (last.left > 0) {
            low = last;
        } else if (newton(&last) > last.before) {
            low = look(ramps, last.before, aim); /* from there, no digits are lost */
            break;
        } else {
            high = last.before;
        }
    }
    high = pg_min(low.after, high);
    double left = low.left + rounding, root = left > 0 ? low.t + left / low.rate : low.t;
    *level = root < high || high < limit ? 0
             : low.rate > 0              ? left - low.rate * (high - low.t)
                                         : left;
    return pg_min(root, high);
}
