/* Conjugate gradients (Hestenes and Stiefel, 1952), scaled by the units. They end on the backward
 * error of each entry of the gradient, after Oettli and Prager (Numer. Math. 6, 1964), which needs
 * no estimate of the least curvature and is the same in any units. */
#include "model/krylov.h"

#include "model/axes.h"

/* The backward error, as a share of tol. It keeps the promise of 100 tol along a direction that the
 * products never showed, if the scaled condition number is below 1e8. */
#define UNSEEN 1e-6
#define SOFTEST (UNSEEN / 100)

/* In units that make the diagonal 1, a curvature below this is the error of a probe. */
#define FLAT_MEASURED 1e-9
#define FLAT_EXACT 1e-14

/* A negative curvature is a saddle's at this many times that. */
#define SADDLE 100

/* A search for negative curvature ends once its residual has shrunk to this share. */
#define ROUGH 1e-4

/* The probe along x itself goes this share of the way to zero. */
#define LONG_PROBE 0.25

/* Each round of levelling leaves about ROUGH of a ray's curved part. */
enum { MOST_LEVELLINGS = 4 };
#define NOTHING_LEFT 1e-9

enum { SETTLING_PROBES = 2, AVERAGED_PROBES = 4, AVERAGED_ACCURACY = 4, LEAST_PRODUCTS = 12 };

void pg_krylov_create(pg_krylov *krylov, int64_t n, pg_arena *arena) {
    double **vectors[] = {&krylov->residual, &krylov->ascent, &krylov->search, &krylov->product};
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
}

/* The scaling of Bradley and Murray (arXiv:1110.2805): a variable's step over its response to steps
 * of scattered sign is the square of its unit. The first probe goes by the sizes of x. */
pg_reason pg_krylov_measure_units(pg_krylov *krylov, pg_probe *probe, pg_units *units) {
    const pg_walls *walls = &probe->face->walls;
    const double *x = probe->here->x;
    int64_t n = probe->problem->n;
    double *step = krylov->search, *response = krylov->product;
    double *steps = krylov->residual, *responses = krylov->ascent;
    pg_copy(n, probe->span, step);
    for (int round = 0; round < SETTLING_PROBES + AVERAGED_PROBES; round++) {
        for (int64_t i = 0; i < n; i++)
            step[i] *= pg_scattered_sign(i + (round + 1) * n);
        bool finite;
        PG_TRY(pg_probe_objective(probe, step, response, &finite));
        if (!finite)
            return PG_OK;
        double size = 0;
        for (int64_t i = 0; i < n; i++) {
            steps[i] = fabs(step[i]) + (round > SETTLING_PROBES ? steps[i] : 0);
            responses[i] = fabs(response[i]) + (round > SETTLING_PROBES ? responses[i] : 0);
            response[i] = steps[i] > 0 ? sqrt(responses[i]) / sqrt(steps[i]) : 0;
            size += response[i] * probe->span[i] / (double)n;
        }
        for (int64_t i = 0; i < n; i++) {
            double room = pg_max(x[i] - walls->lower[i], walls->upper[i] - x[i]);
            double longest = pg_min(x[i] != 0 ? fabs(x[i]) : PG_PROBE * probe->here->x_norm, room);
            step[i] = response[i] > 0 ? pg_min(size / response[i],
                                               pg_max(PG_LONGEST_PROBE * longest, probe->span[i]))
                                      : probe->span[i];
        }
    }
    pg_units_adopt(units, response, AVERAGED_ACCURACY);
    return PG_OK;
}

static bool is_solved(const pg_krylov *krylov, const pg_probe *probe, double share,
                      double allowance) {
    pg_vec unsolved = v_zero();
    PG_EACH(probe->problem->n, {
        pg_vec allowed = v_fma(v_splat(share), V_GET(probe->terms),
                               v_mul(v_splat(allowance), V_GET(probe->error)));
        pg_vec left = v_mul(V_GET(krylov->residual), V_GET(probe->face->free));
        unsolved = v_either(unsolved, v_less(allowed, v_abs(left)));
    });
    return !v_bits(unsolved);
}

typedef struct {
    pg_krylov *krylov;
    pg_probe *probe;
    const double *unit;
    double least; /* curvature seen, in units */
    double met;   /* the last, while shrinking a residual */
    int64_t products;
    double squares; /* residual.ascent, over `scale` squared */
    double scale;
} iteration;

/* Starts from the residual, or turns the search direction towards it. */
static void turn(iteration *self, bool restart) {
    pg_krylov *krylov = self->krylov;
    const pg_face *face = self->probe->face;
    int64_t n = face->n;
    pg_face_balance(face, krylov->residual);
    if (restart) {
        pg_multiply(n, krylov->residual, face->free, krylov->ascent);
        self->scale = pg_unit_scale(pg_product_norm(n, krylov->ascent, face->unit));
    }
    pg_scale(n, self->scale, krylov->residual, krylov->product);
    pg_face_balanced_ascent(face, krylov->product, krylov->ascent);
    double previous = self->squares;
    self->squares = pg_dot(n, krylov->product, krylov->ascent);
    if (restart)
        pg_fill(n, 0, krylov->search);
    pg_vec weight = v_splat(restart ? 0 : self->squares / previous);
    PG_EACH(n, V_PUT(krylov->search,
                     v_sub(v_mul(weight, V_GET(krylov->search)), V_GET(krylov->ascent))););
}

/* Multiplies the search direction, and gives its curvature in units: NaN if it cannot be had. */
static pg_reason multiply(iteration *self, double *bend, double *curvature) {
    pg_krylov *krylov = self->krylov;
    int64_t n = self->probe->problem->n;
    double length = pg_probe_fit(self->probe, krylov->search), change = NAN;
    if (length < INFINITY)
        PG_TRY(pg_probe_image(self->probe, krylov->search, length, krylov->product, &change));
    self->products++;
    *bend = isfinite(change) ? pg_dot(n, krylov->search, krylov->product) : NAN;
    double norm = pg_ratio_norm(n, krylov->search, self->unit);
    *curvature = *bend / norm / norm;
    return PG_OK;
}

static double flatness(const pg_probe *probe) {
    return pg_probe_is_exact(probe) ? FLAT_EXACT : FLAT_MEASURED;
}

/* Writes the search direction, downhill and about as long as x, and returns the factor. */
static double stretch_search(const iteration *self, double *out) {
    const pg_probe *probe = self->probe;
    const double *search = self->krylov->search;
    int64_t n = probe->problem->n;
    double size = pg_ratio_norm(n, probe->here->x, self->unit);
    double factor = size > 0 ? size / pg_ratio_norm(n, search, self->unit)
                             : probe->problem->unit / pg_norm_max(n, search);
    factor *= pg_dot(n, probe->gradient, search) > 0 ? -1 : 1;
    pg_scale(n, factor, search, out);
    return factor;
}

static void note_saddle(const iteration *self, double bend, pg_estimate *estimate) {
    double factor = stretch_search(self, estimate->escape);
    estimate->escape_slope =
        pg_dot(self->probe->problem->n, self->probe->gradient, estimate->escape);
    estimate->escape_bend = factor * bend * factor;
}

/* Shrinks the residual to a ROUGH share, unless the budget or a direction without curvature ends
 * that. The steps are added to `solution`, if there is one. */
static pg_reason shrink(iteration *self, int64_t budget, double *solution, pg_estimate *estimate,
                        bool *solved) {
    pg_krylov *krylov = self->krylov;
    int64_t n = self->probe->problem->n;
    turn(self, true);
    double goal = ROUGH * ROUGH * self->squares;
    while (!(*solved = self->squares <= goal) && self->products < budget) {
        double bend, curvature;
        PG_TRY(multiply(self, &bend, &curvature));
        if (curvature < -SADDLE * flatness(self->probe))
            note_saddle(self, bend, estimate);
        self->met = curvature;
        if (!(curvature > flatness(self->probe)))
            break;
        self->least = pg_min(self->least, curvature);
        double length = self->squares / bend / self->scale;
        if (solution)
            pg_add_scaled(n, solution, length, krylov->search, solution);
        pg_add_scaled(n, krylov->residual, length, krylov->product, krylov->residual);
        turn(self, false);
    }
    return PG_OK;
}

/* A gradient that is already rounding shows no curvature, so a scattered one is solved for. It has
 * a part along every direction, and cannot be `solved` until all have shown theirs. */
static pg_reason explore(iteration *self, int64_t budget, pg_estimate *estimate, bool *solved) {
    int64_t n = self->probe->problem->n;
    for (int64_t i = 0; i < n; i++)
        self->krylov->residual[i] = pg_scattered_sign(i + n) / self->probe->face->unit[i];
    return shrink(self, budget, NULL, estimate, solved);
}

/* Where x has run far, its own direction is the flattest, and the products never show it because
 * its slope is below their backward error. So it gets a probe long enough to, and a step. */
static pg_reason step_along_x(iteration *self, pg_estimate *estimate) {
    pg_krylov *krylov = self->krylov;
    pg_probe *probe = self->probe;
    int64_t n = probe->problem->n;
    double *ray = krylov->search, *image = krylov->product, change = NAN;
    pg_copy(n, probe->here->x, ray);
    pg_face_restrict(probe->face, ray);
    double length = pg_min(LONG_PROBE, pg_probe_room(probe, ray, -1));
    if (length > pg_probe_fit(probe, ray))
        PG_TRY(pg_probe_image(probe, ray, -length, image, &change));
    if (!isfinite(change))
        return PG_OK;
    double bend = fabs(pg_dot(n, ray, image));
    krylov->found_level = !(length * bend > PG_ROUNDING * pg_slope_noise(probe, ray));
    if (krylov->found_level)
        return PG_OK;
    double norm = pg_ratio_norm(n, ray, self->unit);
    krylov->soft_along_x = bend < UNSEEN * norm * norm;
    double share = -(pg_dot(n, ray, probe->gradient) + pg_dot(n, ray, estimate->image)) / bend;
    pg_add_scaled(n, estimate->step, share, ray, estimate->step);
    pg_add_scaled(n, estimate->image, share, image, estimate->image);
    return PG_OK;
}

/* Errors in the gradient move the step by at most their size over the least curvature. */
static void bound_errors(const iteration *self, pg_estimate *estimate) {
    const pg_probe *probe = self->probe;
    int64_t n = probe->problem->n;
    double error = 0, noise = 0;
    for (int64_t i = 0; i < n; i++) {
        double weight = probe->face->free[i] * self->unit[i];
        error = pg_max(error, weight * probe->error[i]);
        noise = pg_max(noise, weight * pg_probe_noise(probe, i));
    }
    for (int64_t i = 0; i < n; i++) {
        double reach = probe->face->free[i] * self->unit[i] / self->least;
        estimate->uncertainty[i] = reach * error;
        estimate->blur[i] = reach * noise;
        estimate->root[i] = probe->terms[i] > 0 ? 1 / self->unit[i] : 0;
    }
}

pg_reason pg_krylov_solve(pg_krylov *krylov, pg_probe *probe, const double *unit, double tol,
                          double allowance, int64_t budget, pg_estimate *estimate) {
    int64_t n = probe->problem->n;
    iteration self = {krylov, probe, unit, .least = 1};
    /* One probe's terms can cancel by chance, but not the variable's own. */
    for (int64_t i = 0; i < n; i++)
        if (probe->terms[i] > 0)
            probe->terms[i] = pg_max(probe->terms[i], fabs(probe->here->x[i]) / unit[i] / unit[i]);
    PG_TRY(pg_probe_step_inside(probe));
    pg_add_scaled(n, probe->gradient, 1, estimate->image, krylov->residual);
    turn(&self, true);
    double share = pg_max(UNSEEN * tol, allowance * PG_EPSILON);
    while (!(estimate->complete = is_solved(krylov, probe, share, allowance)) &&
           self.products < budget) {
        double bend, curvature;
        PG_TRY(multiply(&self, &bend, &curvature));
        if (!(curvature > flatness(probe))) {
            if (curvature < -SADDLE * flatness(probe))
                note_saddle(&self, bend, estimate);
            if (self.products == 1 && !isnan(curvature))
                stretch_search(&self, estimate->step);
            estimate->open_ended = true;
            break;
        }
        self.least = pg_min(self.least, curvature);
        double length = self.squares / bend / self.scale;
        pg_add_scaled(n, estimate->step, length, krylov->search, estimate->step);
        pg_add_scaled(n, estimate->image, length, krylov->product, estimate->image);
        pg_add_scaled(n, krylov->residual, length, krylov->product, krylov->residual);
        turn(&self, false);
    }
    bool explored;
    if (estimate->complete && self.products < LEAST_PRODUCTS)
        PG_TRY(explore(&self, LEAST_PRODUCTS, estimate, &explored));
    krylov->found_level = krylov->soft_along_x = false;
    if (estimate->complete && !probe->problem->quadratic && probe->face->walls.known &&
        !probe->face->curved)
        PG_TRY(step_along_x(&self, estimate));
    pg_face_restrict(probe->face, estimate->step);
    bound_errors(&self, estimate);
    estimate->singular = true;
    estimate->slope = pg_dot(n, probe->gradient, estimate->step);
    estimate->bend = pg_dot(n, estimate->image, estimate->step);
    return PG_OK;
}

/* Leaves the image of `ray` as the residual, from a probe of `length` times it. The curvature is in
 * units: 0 if it is lost in rounding, and NaN if it cannot be had. */
static pg_reason probe_ray(iteration *self, const double *ray, double length, double *curvature) {
    pg_probe *probe = self->probe;
    int64_t n = probe->problem->n;
    double norm = pg_ratio_norm(n, ray, self->unit), change;
    PG_TRY(pg_probe_image(probe, ray, length, self->krylov->residual, &change));
    double bend = isfinite(change) ? fabs(pg_dot(n, ray, self->krylov->residual)) : NAN;
    *curvature = length * bend <= PG_ROUNDING * pg_slope_noise(probe, ray) ? 0 : bend / norm / norm;
    return PG_OK;
}

/* Takes from `ray` the part along which f is curved, and tells whether the rest is level, or
 * nothing. A long probe tells that from very soft, unless the level ground bends away from it. */
static pg_reason level_out(iteration *self, int64_t budget, double *ray, pg_estimate *estimate,
                           bool *level) {
    pg_probe *probe = self->probe;
    int64_t n = probe->problem->n;
    double size = pg_ratio_norm(n, probe->here->x, self->unit);
    double first = pg_ratio_norm(n, ray, self->unit);
    bool solved = true;
    for (int round = 0;; round++) {
        pg_face_restrict(probe->face, ray);
        double norm = pg_ratio_norm(n, ray, self->unit), curvature;
        if ((*level = norm <= NOTHING_LEFT * first)) {
            pg_fill(n, 0, ray);
            return PG_OK;
        }
        double length = pg_probe_fit(probe, ray);
        PG_TRY(probe_ray(self, ray, length, &curvature));
        if (curvature <= flatness(probe)) {
            length = pg_max(pg_min(LONG_PROBE * size / norm, pg_probe_room(probe, ray, 1)), length);
            PG_TRY(probe_ray(self, ray, length, &curvature));
            *level = !(curvature > 0 && curvature < SADDLE * FLAT_MEASURED);
        }
        if (*level || isnan(curvature) || !solved || round == MOST_LEVELLINGS)
            return PG_OK;
        PG_TRY(shrink(self, budget, ray, estimate, &solved));
    }
}

pg_reason pg_krylov_survey(pg_krylov *krylov, pg_probe *probe, const double *unit, int64_t budget,
                           double *ray, pg_estimate *estimate, pg_ground *ground) {
    const pg_problem *problem = probe->problem;
    iteration self = {krylov, probe, unit, .least = 1, .met = NAN};
    bool solved, level;
    krylov->found_level = false;
    *ground = PG_UNCHARTED;
    PG_TRY(pg_probe_step_inside(probe));
    PG_TRY(explore(&self, budget, estimate, &solved));
    if (solved || !(self.met <= flatness(probe))) {
        *ground = solved && self.least >= SOFTEST ? PG_FIRM : PG_UNCHARTED;
        return PG_OK;
    }
    /* A short probe cannot tell a level direction from a very soft one, or from a saddle's. */
    budget += self.products;
    level = pg_probe_is_exact(probe) && self.met >= -FLAT_EXACT;
    pg_copy(problem->n, krylov->search, ray);
    if (!level)
        PG_TRY(level_out(&self, budget, ray, estimate, &level));
    pg_subtract(problem->n, probe->here->x, problem->origin, ray);
    if (level)
        PG_TRY(level_out(&self, budget, ray, estimate, &level));
    pg_copy(problem->n, ray, krylov->search);
    krylov->found_level = level && pg_norm_max(problem->n, ray) > 0;
    *ground = level ? PG_LEVEL : PG_UNCHARTED;
    return PG_OK;
}
