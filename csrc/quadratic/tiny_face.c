#include "quadratic/tiny_face.h"

#include "quadratic/active_set.h"

/* Gauss's elimination on the upper triangle. `n` is a constant, so that all of it unrolls. */
PG_INLINE bool eliminate(int n, const double *hessian, const bool *held, double *step) {
    double rows[PG_TINY_FACE][PG_TINY_FACE], inverses[PG_TINY_FACE], right[PG_TINY_FACE];
    for (int i = 0; i < n; i++) {
        right[i] = step[i];
        for (int j = i; j < n; j++)
            rows[i][j] = hessian[i * n + j];
    }
    for (int k = 0; k < n; k++) {
        if (!held[k] && !(rows[k][k] > PG_CLEAR_PIVOT * fabs(hessian[k * n + k])))
            return false;
        inverses[k] = held[k] ? 0 : 1 / rows[k][k];
        for (int i = k + 1; i < n; i++) {
            double ratio = rows[k][i] * inverses[k];
            right[i] -= ratio * right[k];
            for (int j = i; j < n; j++)
                rows[i][j] -= ratio * rows[k][j];
        }
    }
    for (int k = n - 1; k >= 0; k--) {
        step[k] = right[k] * inverses[k];
        for (int i = 0; i < k; i++)
            right[i] -= rows[i][k] * step[k];
    }
    return true;
}

static bool is_pressed(double x, double slope, double lower, double upper) {
    return (x == lower && slope > 0) || (x == upper && slope < 0) || lower == upper;
}

PG_INLINE bool solve(int n, const double *hessian, const double *x, const double *g,
                     const double *lower, const double *upper, double *target) {
    double step[PG_TINY_FACE];
    bool held[PG_TINY_FACE];
    for (int i = 0; i < n; i++) {
        held[i] = is_pressed(x[i], g[i], lower[i], upper[i]);
        step[i] = -g[i];
    }
    bool solved = eliminate(n, hessian, held, step);
    for (int i = 0; i < n && solved; i++) {
        target[i] = x[i] + step[i];
        double slope = g[i];
        for (int j = 0; j < n && held[i]; j++)
            slope += hessian[i * n + j] * step[j];
        solved = held[i] ? is_pressed(target[i], slope, lower[i], upper[i])
                         : lower[i] < target[i] && target[i] < upper[i];
    }
    return solved;
}

bool pg_solve_tiny_face(int64_t n, const double *hessian, const double *x, const double *g,
                        const double *lower, const double *upper, double *target) {
    switch (n) {
#define SIZE(count)                                                                                \
    case count:                                                                                    \
        return solve(count, hessian, x, g, lower, upper, target);
        SIZE(1) SIZE(2) SIZE(3) SIZE(4) SIZE(5) SIZE(6) SIZE(7) SIZE(8)
#undef SIZE
    }
    return false;
}
