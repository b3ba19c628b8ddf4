/* Each variable is differenced along its edge, which keeps the rows that x touches. Only the rows'
 * anchors step across them, and no further than PG_STRAY. Nothing ever crosses a bound. */
#include "problem/differences.h"

#include "face/edges.h"
#include "problem/line.h"

/* Steps relative to the variable. The usual one is the cube root of epsilon, which balances
 * rounding against truncation. The shortest still changes x in its last five digits. */
#define USUAL_STEP 6e-6
#define SHORTEST_STEP 1e-11

/* A variable at zero gives no hint of its unit, so its step may grow this far beyond the others. */
#define UNKNOWN_UNIT 1e15

/* A point is near the last if it has moved by this share, weighted by the gradient. */
#define NEARBY 0.1

/* Steps that drew less than this many times the true rounding are taken again. */
#define DROWNED 1e3

/* A slope is steep at this many times the error that a wrong curvature would put in one sample.
 * Curvatures serve for a few gradients, while no variable moves by more than FRESH of its steps. */
#define STEEP 1e3
#define FRESH 1e5
enum { MOST_QUICK = 4 };

/* In steps whose second difference equals f's noise: the range within which pg_line_parabola has
 * no need to adapt. */
#define LEAST_RESOLVED 300
#define MOST_RESOLVED 3e4

/* The share by which a curvature from an earlier point may be wrong. */
#define STALE_SHARE 0.1

struct pg_differences {
    const pg_problem *problem;
    pg_walls walls;
    pg_edges edges;
    double *step, *slope, *diagonal, *noise; /* along each edge at the last point; 0 for unknown */
    double *needed; /* the step that a variable needed at zero, to have any effect */
    pg_haste haste;
    int quick_run;           /* gradients since every curvature was measured */
    double leverage, energy; /* the sums of |g_i x_i| and |H_ii| x_i^2 there */
    double *last_x, *last_g;
    double seen_noise, seen_at;
    double least_response; /* of f to any step of this gradient */

    const pg_point *point; /* the line being sampled */
    int64_t variable;
    double *edge, *sample, *scratch;
};

pg_differences *pg_differences_create(const pg_problem *problem, pg_arena *arena) {
    pg_differences *self = pg_allocate_struct(arena, sizeof *self);
    if (!self)
        return NULL;
    self->problem = problem;
    pg_walls_create(&self->walls, problem->set, arena);
    pg_edges_create(&self->edges, problem->set, arena);
    double **vectors[] = {&self->step,    &self->slope,  &self->diagonal, &self->noise,
                          &self->last_x,  &self->last_g, &self->edge,     &self->sample,
                          &self->scratch, &self->needed};
    pg_vectors(arena, problem->n, vectors, PG_COUNT(vectors));
    return self;
}

void pg_differences_reset(pg_differences *self) {
    pg_fill(self->problem->n, 0, self->step);
    pg_fill(self->problem->n, 0, self->slope);
    pg_fill(self->problem->n, 0, self->diagonal);
    pg_fill(self->problem->n, 0, self->needed);
    self->quick_run = 0;
    pg_fill(self->problem->n, 0, self->last_x);
    pg_fill(self->problem->n, 0, self->last_g);
    self->leverage = self->energy = self->seen_noise = self->seen_at = 0;
}

const double *pg_differences_diagonal(const pg_differences *self) {
    return self->diagonal;
}

const double *pg_difference_steps(const pg_problem *problem) {
    return problem->gateway->differences->step;
}

void pg_note_value_noise(const pg_problem *problem, double value, double noise) {
    problem->gateway->differences->seen_noise = noise;
    problem->gateway->differences->seen_at = fabs(value);
}

/* That of f itself, of x, and of the residuals if f is a sum of squares. Noise that was measured is
 * taken to fall with f as the last of those does. */
static double rounding(const pg_differences *self, double value) {
    double size = fabs(value), residuals = sqrt(size) * sqrt(self->energy);
    double fallen = pg_max(size, self->seen_noise) / self->seen_at;
    double seen = self->seen_noise * (fallen < 1 ? sqrt(fallen) : 1);
    return pg_max(PG_DEVIATION * PG_EPSILON * (size + self->leverage + residuals), seen);
}

double pg_value_rounding(const pg_problem *problem, const pg_point *point) {
    return problem->differenced ? rounding(problem->gateway->differences, point->f)
                                : PG_EPSILON * fabs(point->f);
}

static pg_reason sample_edge(void *context, pg_sample *sample) {
    pg_differences *self = context;
    const pg_problem *problem = self->problem;
    const double *x = self->point->x;
    int64_t i = self->variable;
    sample->at = (x[i] + sample->at) - x[i];
    pg_add_scaled(problem->n, x, sample->at, self->edge, self->sample);
    if (problem->set->lower)
        pg_clamp_all(problem->n, self->sample, problem->set->lower, problem->set->upper,
                     self->sample);
    bool near = true;
    if (!self->walls.exact)
        PG_TRY(pg_is_near_set(problem, x, self->sample, self->scratch, &near));
    double value = NAN;
    if (near)
        PG_TRY(pg_value(problem, self->sample, &value));
    sample->rise = sample->change = value - self->point->f;
    return PG_OK;
}

/* The last step, moved towards the usual one as far as its response suggests is safe. */
static double first_step(const pg_differences *self, int64_t i, double size, double noise) {
    double usual = USUAL_STEP * fabs(self->point->x[i]), curvature = fabs(self->diagonal[i]);
    if (curvature > 0 && noise > 0) {
        double resolved = sqrt(noise) / sqrt(curvature);
        return pg_clamp(usual, pg_min(LEAST_RESOLVED * resolved, self->step[i]),
                        MOST_RESOLVED * resolved);
    }
    if (usual > PG_LEAST_STEP)
        return usual;
    return self->step[i] > 0 ? pg_min(self->step[i], USUAL_STEP * size) : USUAL_STEP * size;
}

static pg_line line_along_edge(pg_differences *self, double noise) {
    int64_t n = self->problem->n;
    pg_scale(n, -1, self->edge, self->scratch);
    return (pg_line){sample_edge,
                     self,
                     pg_walls_leeway(&self->walls, n, self->point->x, self->scratch),
                     pg_walls_leeway(&self->walls, n, self->point->x, self->edge),
                     noise,
                     USUAL_STEP * pg_max(self->point->x_norm, self->problem->unit)};
}

/* One sample gives the slope if the curvature's part in it can be taken out, or hardly matters. */
static pg_reason sample_once(pg_differences *self, const pg_line *line, double step,
                             pg_derivatives *out) {
    int64_t i = self->variable;
    double curvature = self->diagonal[i], bias = 0.5 * step * fabs(curvature);
    bool close = self->haste == PG_QUICK, steep = fabs(self->slope[i]) > STEEP * bias;
    pg_sample sample = {.at = line->forward >= step ? step : -step};
    out->slope = NAN;
    if (curvature == 0 || pg_max(line->forward, line->backward) < step ||
        !(close || (self->haste == PG_QUICK_WHERE_STEEP && steep)))
        return PG_OK;
    PG_TRY(sample_edge(self, &sample));
    double slope = sample.rise / sample.at - 0.5 * sample.at * curvature;
    if (close || fabs(slope) > STEEP * (STALE_SHARE * bias))
        *out = (pg_derivatives){slope, 2 * self->noise[i] / step + (close ? 0 : STALE_SHARE * bias),
                                curvature, .step = step};
    return PG_OK;
}

static pg_reason differentiate_variable(pg_differences *self, pg_point *point, int64_t i,
                                        double noise) {
    const pg_problem *problem = self->problem;
    double own = fabs(point->x[i]), size = pg_size_of(problem, point->x_norm);
    double step = pg_max(first_step(self, i, size, noise), SHORTEST_STEP * own);
    self->variable = i;
    pg_line line = {0};
    if (!self->edges.anchored[i]) {
        pg_edge(&self->edges, i, self->edge);
        line = line_along_edge(self, noise);
    }
    if (!(pg_max(line.forward, line.backward) >= 2 * step)) {
        pg_fill(problem->n, 0, self->edge);
        self->edge[i] = 1;
        line = line_along_edge(self, noise);
    }
    if (line.forward + line.backward == 0) { /* rows through the origin leave no leeway there */
        line.forward = pg_min(self->walls.upper[i] - point->x[i], USUAL_STEP * size);
        line.backward = pg_min(point->x[i] - self->walls.lower[i], USUAL_STEP * size);
    }

    double longest = 0.5 * pg_max(size, problem->unit) * (own > 0 ? 1 : UNKNOWN_UNIT);
    longest = pg_max(longest, self->needed[i]);
    pg_derivatives found;
    PG_TRY(sample_once(self, &line, self->step[i], &found));
    if (!isfinite(found.slope)) {
        PG_TRY(pg_line_parabola(&line, step, pg_max(SHORTEST_STEP * own, PG_LEAST_STEP), longest,
                                &found));
        self->noise[i] = found.noise;
    }
    if (own == 0 && fabs(found.slope) > found.slope_error)
        self->needed[i] = found.step;
    self->slope[i] = found.slope;
    point->g[i] = found.slope - (self->edges.count ? pg_dot(problem->n, point->g, self->edge) : 0);
    point->error[i] = found.slope_error;
    self->step[i] = found.step;
    double response = found.step * (fabs(found.slope) + found.step * fabs(found.curvature));
    self->least_response =
        response > 0 ? pg_min(response, self->least_response) : self->least_response;
    self->diagonal[i] =
        fabs(found.curvature) > PG_SURE * found.curvature_error ? found.curvature : 0;
    return PG_OK;
}

/* In a box, the error of an entry that firmly holds its variable at a bound does not matter. */
static bool error_matters(const pg_set *set, const pg_point *point, int64_t i) {
    double x = point->x[i], g = point->g[i], margin = 2 * point->error[i];
    return !(set->separable &&
             ((x == set->lower[i] && g > margin) || (x == set->upper[i] && g < -margin)));
}

static pg_reason differentiate_all(pg_differences *self, pg_point *point, double noise) {
    int64_t n = self->problem->n;
    self->least_response = INFINITY;
    pg_fill(n, 0, point->g);
    for (int anchors = 1; anchors >= 0; anchors--)
        for (int64_t i = 0; i < n; i++)
            if (self->edges.anchored[i] == anchors)
                PG_TRY(differentiate_variable(self, point, i, noise));
    self->leverage = pg_dot_magnitude(n, point->g, point->x);
    self->energy = 0;
    for (int64_t i = 0; i < n; i++)
        self->energy += fabs(self->diagonal[i] * point->x[i]) * fabs(point->x[i]);
    if (!isfinite(self->leverage + self->energy))
        self->leverage = self->energy = 0;
    return PG_OK;
}

pg_reason pg_differentiate(pg_differences *self, pg_point *point, pg_haste haste) {
    const pg_problem *problem = self->problem;
    int64_t n = problem->n;
    const double *x = point->x;
    self->point = point;
    point->x_norm = pg_norm_max(n, x);
    pg_fill(n, 0, point->g);
    pg_walls_describe(&self->walls, problem->set, x, point->g);
    for (int64_t i = 0; i < n; i++) {
        double room = pg_min(x[i] - self->walls.lower[i], self->walls.upper[i] - x[i]);
        self->scratch[i] = pg_min(room, pg_max(fabs(x[i]), self->step[i]));
    }
    pg_edges_arrange(&self->edges, &self->walls, NULL, self->scratch);

    /* f's rounding follows from the gradient, so the last point's stands in unless it is far. */
    pg_subtract(n, x, self->last_x, self->scratch);
    if (!(pg_dot_magnitude(n, self->last_g, self->scratch) <= NEARBY * self->leverage))
        self->leverage = self->energy = 0;
    double noise = rounding(self, point->f);
    bool stale =
        self->quick_run >= MOST_QUICK || !(pg_ratio_max(n, self->scratch, self->step) <= FRESH);
    /* Without known walls a slope may be steep only across the set, and must be right along it. */
    self->haste =
        haste == PG_QUICK_WHERE_STEEP && (stale || !self->walls.known) ? PG_CAREFUL : haste;
    self->quick_run = self->haste == PG_CAREFUL ? 0 : self->quick_run + 1;
    PG_TRY(differentiate_all(self, point, noise));
    if (self->least_response < DROWNED * rounding(self, point->f) &&
        rounding(self, point->f) > PG_SURE * noise) {
        self->haste = PG_CAREFUL;
        PG_TRY(differentiate_all(self, point, rounding(self, point->f)));
    }

    pg_copy(n, x, self->last_x);
    pg_copy(n, point->g, self->last_g);
    for (int64_t i = 0; i < n; i++) {
        if (point->error[i] > 0 && self->step[i] > 0)
            point->error[i] = pg_max(point->error[i], rounding(self, point->f) / self->step[i]);
        if (error_matters(problem->set, point, i))
            point->noise = pg_max(point->noise, point->error[i]);
    }
    return PG_OK;
}
