/* The dual active-set method of Goldfarb and Idnani (Math. Programming 27, 1983), with the identity
 * as its Hessian. */
#include "model/nearest.h"

#include "kernels/dense.h"

/* A unit normal with less than this outside the span of the others depends on them. */
#define DEPENDENT 1e-13

/* The budget of inequalities, which ends cycling from rounding at a degenerate corner. */
enum { BUDGET_PER_ENTRY = 4, BUDGET_ANYWAY = 16 };

void pg_nearest_create(pg_nearest *self, int64_t capacity, pg_arena *arena) {
    self->capacity = capacity;
    double **matrices[] = {&self->basis, &self->triangle};
    pg_vectors(arena, capacity * capacity, matrices, PG_COUNT(matrices));
    double **vectors[] = {&self->multipliers, &self->normal, &self->across, &self->coordinates,
                          &self->weights};
    pg_vectors(arena, capacity, vectors, PG_COUNT(vectors));
}

static void rotate(double cosine, double sine, double *a, double *b) {
    double first = cosine * *a + sine * *b;
    *b = cosine * *b - sine * *a;
    *a = first;
}

/* Lets go of one inequality, and rotates the factors back to a triangle. */
static void drop(pg_nearest *self, int64_t index) {
    int64_t size = self->size;
    self->count--;
    for (int64_t k = index; k < self->count; k++) {
        self->multipliers[k] = self->multipliers[k + 1];
        pg_copy(k + 2, self->triangle + (k + 1) * size, self->triangle + k * size);
    }
    for (int64_t k = index; k < self->count; k++) {
        double *corner = self->triangle + k * size + k, length = hypot(corner[0], corner[1]);
        double cosine = corner[0] / length, sine = corner[1] / length;
        for (int64_t j = k; j < self->count; j++)
            rotate(cosine, sine, self->triangle + j * size + k, self->triangle + j * size + k + 1);
        for (int64_t i = 0; i < size; i++)
            rotate(cosine, sine, self->basis + k * size + i, self->basis + (k + 1) * size + i);
    }
}

/* Moves the point onto the inequality in `normal`, letting go of others as their push runs out. */
static bool enforce(pg_nearest *self, double excess, double *point) {
    int64_t size = self->size;
    double multiplier = 0, *shares = self->weights, *across = self->across;
    for (;;) {
        int64_t count = self->count, weakest = -1;
        pg_copy(size, self->normal, across);
        double left = pg_orthogonalise(count, size, self->basis, shares, across, self->coordinates);
        double full = left > DEPENDENT && count < size ? excess / left / left : INFINITY;
        double step = full;
        pg_copy(count, self->coordinates, shares);
        for (int64_t k = count - 1; k >= 0; k--) {
            const double *row = self->triangle + k * size;
            shares[k] /= row[k];
            pg_add_scaled(k, shares, -shares[k], row, shares);
            if (shares[k] > 0 && self->multipliers[k] / shares[k] < step) {
                step = self->multipliers[k] / shares[k];
                weakest = k;
            }
        }
        if (!(step < INFINITY))
            return false;
        pg_add_scaled(count, self->multipliers, -step, shares, self->multipliers);
        multiplier += step;
        if (full < INFINITY) {
            pg_add_scaled(size, point, -step, across, point);
            excess -= step * left * left;
        }
        if (weakest < 0) {
            pg_scale(size, 1 / left, across, self->basis + count * size);
            pg_copy(count, self->coordinates, self->triangle + count * size);
            self->triangle[count * size + count] = left;
            self->multipliers[self->count++] = multiplier;
            return true;
        }
        drop(self, weakest);
    }
}

bool pg_nearest_point(pg_nearest *self, int64_t size, pg_violation *violation, void *context,
                      double *point) {
    self->size = size;
    self->count = 0;
    for (int64_t budget = BUDGET_PER_ENTRY * size + BUDGET_ANYWAY; budget > 0; budget--) {
        double excess = violation(context, point, self->normal);
        if (!(excess > 0))
            return !isnan(excess);
        double length = pg_norm(size, self->normal);
        pg_scale(size, 1 / length, self->normal, self->normal);
        if (!enforce(self, excess / length, point))
            return false;
    }
    return false;
}
