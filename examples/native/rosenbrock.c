/* An objective in C; build.py compiles it. data[0] is the steepness of the valley. */
#include <pgcore.h>

#ifdef _WIN32
__declspec(dllexport)
#endif
pgcore_objective rosenbrock;

int rosenbrock(int64_t n, const double *x, double *value, double *gradient, void *data) {
    if (!data)
        return 1;
    double steepness = *(const double *)data;
    *value = gradient[0] = 0;
    for (int64_t i = 0; i + 1 < n; i++) {
        double across = x[i + 1] - x[i] * x[i], along = 1 - x[i];
        *value += steepness * across * across + along * along;
        gradient[i] -= 4 * steepness * across * x[i] + 2 * along;
        gradient[i + 1] = 2 * steepness * across;
    }
    return 0;
}
