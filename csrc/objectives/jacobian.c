/* Each step balances rounding against truncation, as in Gill, Murray, Saunders and Wright (SIAM J.
 * Sci. Stat. Comput. 4, 1983). */
#include "objectives/jacobian.h"

/* Beside a variable, before its response is known: the cube and square roots of a rounding. */
#define USUAL_STEP 6e-6
#define USUAL_SHORT_STEP 1.5e-8

/* A step within this factor of the best is kept. One that draws no response grows by BLIND_GROWTH,
 * and one that ends where the function is not finite is cut to RETREAT. */
#define NEAR_ENOUGH 10
#define BLIND_GROWTH 1e3
#define RETREAT 1e-2

/* No step is more than this share of the length over which its column holds. */
#define LONGEST_STEP 1e-2

/* Beside the length over which a parabola would change the whole function. */
#define VERTEX_LENGTH 0.1
#define SAME_VERTEX 0.2

/* In multiples of the noise: a difference that is real, and one that gives a few digits. */
#define CLEAR 16
#define AMPLE 1e4

/* Beside the function: the most that is taken for noise. It allows for float32. */
#define MOST_NOISE 1e-6

/* Beside a column: the error that correcting a chord by an old bend may leave. */
#define STALE_BEND 1e-8

enum { MOST_ATTEMPTS = 10, MOST_NODES = 4 };

typedef struct {
    int64_t variable;
    double down, up; /* the room on each side */
    double nodes[MOST_NODES];
} line;

void pg_jacobian_create(pg_jacobian *self, pg_arena *arena) {
    int64_t n = self->objective->n;
    double **matrices[] = {&self->columns, &self->bends};
    double **vectors[] = {&self->bent_at,    &self->norms,       &self->errors,
                          &self->lengths,    &self->steps,       &self->point,
                          &self->next_steps, &self->short_steps, &self->noises};
    pg_vectors(arena, pg_entries(n, self->m), matrices, PG_COUNT(matrices));
    pg_vectors(arena, n, vectors, PG_COUNT(vectors));
    self->slopes = pg_allocate(arena, self->m, MOST_NODES * sizeof(double));
    self->scratch = pg_doubles(arena, self->m);
}

void pg_jacobian_reset(pg_jacobian *self) {
    pg_fill(self->objective->n, 0, self->next_steps);
    self->bent = self->begun = false;
}

double pg_jacobian_strain(const pg_jacobian *self, const double *step) {
    double strain = 0;
    for (int64_t i = 0; i < self->objective->n; i++)
        strain += step[i] != 0 ? fabs(step[i]) / self->lengths[i] : 0;
    return strain;
}

static line line_of(const pg_jacobian *self, int64_t i) {
    const pg_objective *objective = self->objective;
    double x = self->point[i];
    return objective->lower ? (line){i, x - objective->lower[i], objective->upper[i] - x, {0}}
                            : (line){i, INFINITY, INFINITY, {0}};
}

/* Writes the function's values at a node, which is moved to where x can be. */
static pg_reason sample_at(pg_jacobian *self, int64_t variable, double *node, double *out) {
    pg_objective *objective = self->objective;
    double x = self->point[variable], moved = x + *node;
    if (objective->lower)
        moved = pg_clamp(moved, objective->lower[variable], objective->upper[variable]);
    *node = moved - x;
    self->point[variable] = moved;
    pg_reason reason = self->sample(objective, self->point, out);
    self->point[variable] = x;
    return reason;
}

/* Turns those values into the slopes of their chords, less what any `bend` adds to them. Returns
 * the sum of their squares. */
PG_INLINE double find_slopes(const pg_jacobian *self, double node, const double *bend,
                             double *slopes) {
    const double *values = self->values;
    int64_t m = self->m;
    pg_vec inverse = v_splat(1 / node), half = v_splat(-0.5 * node), squares = v_zero();
    PG_EACH(m, {
        pg_vec slope = v_mul(v_sub(V_GET(slopes), V_GET(values)), inverse);
        slope = bend ? v_fma(half, V_GET(bend), slope) : slope;
        V_PUT(slopes, slope);
        squares = v_fma(slope, slope, squares);
    });
    return v_sum(squares);
}

/* Samples on both sides, or for lack of room on one. PG_DECLINED, with less room left, if a sample
 * is not finite. */
static pg_reason sample_line(pg_jacobian *self, line *along, double step, int count) {
    bool both = pg_min(along->down, along->up) >= 0.5 * count * step;
    if (!both)
        step = copysign(pg_min(step, pg_max(along->down, along->up) / count),
                        along->up >= along->down ? 1 : -1);
    for (int k = 0; k < count; k++) {
        double *slopes = self->slopes + k * self->m, *node = &along->nodes[k];
        *node = step * (both ? (k / 2 + 1) * (k % 2 ? -1 : 1) : k + 1);
        PG_TRY(sample_at(self, along->variable, node, slopes));
        if (!isfinite(find_slopes(self, *node, NULL, slopes)) && !pg_all_finite(self->m, slopes)) {
            *(*node > 0 ? &along->up : &along->down) = RETREAT * fabs(*node);
            return PG_DECLINED;
        }
    }
    return PG_OK;
}

/* The norms of a parabola's first and second differences over its step. */
typedef struct {
    double step, first, second;
} response;

static response fit_parabola(pg_jacobian *self, const line *along) {
    int64_t j = along->variable, m = self->m;
    double *column = self->columns + j * m, *bend = self->bends + j * m, step = along->nodes[0];
    pg_vec inverse = v_splat(2 / (step - along->nodes[1])), half = v_splat(-0.5 * step);
    const double *slopes = self->slopes;
    pg_vec firsts = v_zero(), seconds = v_zero();
    PG_EACH(m, {
        pg_vec second = v_mul(v_sub(V_GET(slopes), V_GET(slopes + m)), inverse);
        pg_vec first = v_fma(half, second, V_GET(slopes));
        V_PUT(bend, second);
        V_PUT(column, first);
        firsts = v_fma(first, first, firsts);
        seconds = v_fma(second, second, seconds);
    });
    self->steps[j] = step;
    self->norms[j] = pg_norm_from(m, column, v_sum(firsts));
    return (response){fabs(step), fabs(step) * self->norms[j],
                      pg_norm_from(m, bend, v_sum(seconds)) * step * step};
}

/* Curvature shrinks with the square of the step, and noise does not. Nor does the response to a
 * step that jumps a feature, but that is not faint. */
static double noise_shown(const pg_jacobian *self, response now, response before) {
    double shown = now.first == 0                                        ? before.second
                   : now.second * before.step > before.second * now.step ? now.second
                                                                         : 0;
    bool faint = pg_max(before.second, now.second) <= MOST_NOISE * self->size;
    return now.step < before.step && faint ? shown : 0;
}

/* At a parabola's vertex, or near that of a square at zero, a column changes wholly over no length
 * at all, and yet there is no feature to keep within. */
static bool is_near_vertex(const pg_jacobian *self, int64_t i, response seen) {
    if (seen.first < seen.second)
        return seen.second <= AMPLE * self->noises[i];
    double x = self->point[i], past = seen.first / seen.second * seen.step;
    return fabs(past - fabs(x)) < SAME_VERTEX * past &&
           x * pg_dot(self->m, self->columns + i * self->m, self->bends + i * self->m) > 0;
}

/* Sets the variable's length, and returns the best step for it. */
static double best_step(pg_jacobian *self, int64_t i, response seen) {
    double noise = self->noises[i], length = self->size / seen.first; /* in steps, until the end */
    /* A step that is far too long has the rounding of its own large samples. */
    bool curved = seen.second > CLEAR * (noise + PG_EPSILON * seen.first);
    if (curved)
        length = pg_min(seen.first / seen.second, length);
    double best = pg_min(cbrt(noise / seen.first * length * length), LONGEST_STEP * length);
    self->lengths[i] = pg_max(length, 1) * seen.step;
    if (curved && is_near_vertex(self, i, seen))
        self->lengths[i] =
            pg_max(VERTEX_LENGTH * sqrt(self->size / seen.second) * seen.step, self->lengths[i]);
    self->short_steps[i] = sqrt(noise / seen.first * length) * seen.step;
    return pg_max(best, curved ? 2 * sqrt(CLEAR * noise / seen.second) : 0) * seen.step;
}

/* A variable with no effect may be in large units, or be as good as zero. It keeps its sign. */
static double blind_step(pg_jacobian *self, line *along, double step) {
    double x = self->point[along->variable];
    double *toward_zero = x > 0 ? &along->down : &along->up;
    if (x != 0)
        *toward_zero = pg_min(*toward_zero, 0.5 * fabs(x));
    self->lengths[along->variable] = x != 0 ? pg_min(fabs(x), step) : step;
    self->short_steps[along->variable] = 0;
    return pg_min(BLIND_GROWTH * step, pg_max(LONGEST_STEP * fabs(x), 1));
}

static void leave_unmeasured(pg_jacobian *self, int64_t i, double entries) {
    pg_fill(self->m, entries, self->columns + i * self->m);
    pg_fill(self->m, 0, self->bends + i * self->m);
    self->norms[i] = self->errors[i] = self->steps[i] = self->short_steps[i] = 0;
    self->lengths[i] = INFINITY;
}

static pg_reason measure_parabola(pg_jacobian *self, int64_t i) {
    line along = line_of(self, i);
    double size = fabs(self->point[i]), longest = INFINITY;
    double shortest = pg_max(PG_FEW_ROUNDINGS * PG_EPSILON * size, PG_TINY);
    double step = self->next_steps[i] > 0 ? self->next_steps[i] : USUAL_STEP * (size + !size);
    response seen = {0};
    self->noises[i] = PG_EPSILON * self->size;
    self->next_steps[i] = 0;
    int attempt = 0;
    for (; attempt < MOST_ATTEMPTS && pg_max(along.down, along.up) >= 2 * shortest; attempt++) {
        step = pg_max(step, shortest);
        pg_reason reason = sample_line(self, &along, step, 2);
        if (reason == PG_DECLINED)
            continue;
        PG_TRY(reason);
        response before = seen;
        seen = fit_parabola(self, &along);
        double shown = noise_shown(self, seen, before);
        longest = shown > self->noises[i] ? INFINITY : longest;
        self->noises[i] = pg_max(shown, self->noises[i]);
        bool blind = seen.first + seen.second <= CLEAR * self->noises[i];
        double best = blind ? blind_step(self, &along, seen.step) : best_step(self, i, seen);
        best = pg_clamp(pg_min(best, BLIND_GROWTH * seen.step), shortest, longest);
        self->next_steps[i] = blind ? 0 : best;
        bool cramped = seen.step < 0.5 * step;
        if (best * NEAR_ENOUGH < seen.step)
            longest = seen.step / NEAR_ENOUGH;
        else if (best < NEAR_ENOUGH * seen.step || cramped)
            break;
        step = best;
    }
    if (seen.step == 0) {
        leave_unmeasured(self, i, attempt == 0 ? 0 : NAN);
        return PG_OK;
    }
    if (seen.first <=
        PG_EPSILON * self->size) /* so that a variable at a vertex stays exactly there */
        pg_fill(self->m, self->norms[i] = 0, self->columns + i * self->m);
    double share = pg_min(seen.step / self->lengths[i], 1);
    self->errors[i] =
        self->norms[i] * share * share + 2 * self->noises[i] / seen.step / sqrt((double)self->m);
    return PG_OK;
}

/* One sample, corrected by the bend unless `drift` is infinite. PG_DECLINED if it will not do. */
static pg_reason measure_chord(pg_jacobian *self, int64_t i, double drift) {
    line along = line_of(self, i);
    int64_t m = self->m;
    double *column = self->columns + i * m;
    double step = drift < INFINITY ? self->steps[i] : self->short_steps[i];
    if (drift < INFINITY && step == 0)
        return PG_OK;
    step = fabs(step) <= (step > 0 ? along.up : along.down) ? step : -step;
    if (!(fabs(step) <= (step > 0 ? along.up : along.down) &&
          self->point[i] + step != self->point[i]))
        return PG_DECLINED;
    PG_TRY(sample_at(self, i, &step, column));
    double squares = find_slopes(self, step, drift < INFINITY ? self->bends + i * m : NULL, column);
    double norm = self->norms[i] = pg_norm_from(m, column, squares),
           share = fabs(step) / self->lengths[i];
    double noise = pg_max(self->noises[i], PG_EPSILON * self->size) / fabs(step);
    self->errors[i] = norm * share * pg_min(share + drift, 1) + noise * (2 / sqrt((double)m));
    return norm > AMPLE * noise && norm * fabs(step) < LONGEST_STEP * self->size ? PG_OK
                                                                                 : PG_DECLINED;
}

/* The weights with which the first `count` chords extrapolate to a step of zero. */
static void extrapolation(const double *nodes, int count, double weights[MOST_NODES]) {
    for (int k = 0; k < MOST_NODES; k++) {
        weights[k] = k < count;
        for (int j = 0; j < count; j++)
            weights[k] *= j == k ? 1 : nodes[j] / (nodes[j] - nodes[k]);
    }
}

/* Replaces a column by one of the fourth order, where that has less error. */
static pg_reason refine(pg_jacobian *self, int64_t i) {
    line along = line_of(self, i);
    int64_t m = self->m;
    double length = self->lengths[i], noise = self->noises[i];
    double step = length * pg_min(pow(noise / self->norms[i] / length, 0.2), LONGEST_STEP);
    if (!(self->short_steps[i] > 0 && step > fabs(self->steps[i])))
        return PG_OK;
    pg_reason reason = sample_line(self, &along, step, MOST_NODES);
    if (reason != PG_OK)
        return reason == PG_DECLINED ? PG_OK : reason;
    double weights[MOST_NODES], lower_order[MOST_NODES], gains[MOST_NODES + 1];
    extrapolation(along.nodes, 2, weights);
    for (int count = 3; count <= MOST_NODES; count++) {
        pg_copy(MOST_NODES, weights, lower_order);
        extrapolation(along.nodes, count, weights);
        pg_subtract(MOST_NODES, weights, lower_order, lower_order);
        pg_row_combination(MOST_NODES, m, m, self->slopes, lower_order, NULL, self->scratch);
        gains[count] = pg_norm(m, self->scratch);
    }
    double error = gains[4] * pg_min(2 * gains[4] / gains[3], 1) +
                   noise * pg_ratio_norm(MOST_NODES, weights, along.nodes) / sqrt((double)m);
    if (error < self->errors[i]) {
        pg_row_combination(MOST_NODES, m, m, self->slopes, weights, NULL, self->columns + i * m);
        self->errors[i] = error;
    }
    return PG_OK;
}

pg_reason pg_jacobian_measure(pg_jacobian *self, const double *x, const double *values, double size,
                              pg_accuracy accuracy) {
    int64_t n = self->objective->n;
    double drift = INFINITY, norm = pg_norm(self->m, values);
    self->values = values;
    self->size = pg_max(norm > 0 ? norm : size, PG_TINY);
    if (self->bent) {
        pg_subtract(n, x, self->bent_at, self->point);
        drift = pg_jacobian_strain(self, self->point);
        double share = pg_ratio_max(n, self->steps, self->lengths);
        drift = drift * share <= STALE_BEND && drift <= LONGEST_STEP ? drift : INFINITY;
    }
    for (int64_t i = 0; i < n && !self->begun; i++) {
        self->lengths[i] = fabs(x[i]);
        self->short_steps[i] = USUAL_SHORT_STEP * fabs(x[i]);
        self->noises[i] = 0;
    }
    self->begun = true;
    pg_copy(n, x, self->point);
    bool by_chords = accuracy == PG_ROUGH || (accuracy == PG_FINE && drift < INFINITY);
    bool bent = !by_chords || self->bent;
    self->bent = false; /* until all samples are in */
    for (int64_t i = 0; i < n; i++) {
        pg_reason reason = by_chords ? measure_chord(self, i, drift) : PG_DECLINED;
        if (reason == PG_DECLINED) {
            bent &= !by_chords;
            reason = measure_parabola(self, i);
        }
        PG_TRY(reason);
        if (accuracy == PG_FINEST)
            PG_TRY(refine(self, i));
    }
    if (!by_chords)
        pg_copy(n, x, self->bent_at);
    self->bent = bent;
    return PG_OK;
}
