#include "face/edges.h"

/* An entry that elimination has cut to less than this of its largest term is rounding. */
#define CANCELLED 1e-13

void pg_edges_create(pg_edges *edges, const pg_set *set, pg_arena *arena) {
    *edges = (pg_edges){.n = set->n, .anchored = pg_allocate(arena, set->n, sizeof(bool))};
    if (set->wall_count == 0)
        return;
    edges->rows = pg_allocate(arena, set->wall_count, sizeof *edges->rows);
    edges->entries = pg_doubles(arena, set->wall_entries);
    edges->terms = pg_doubles(arena, set->wall_entries);
}

/* Clears the entry of `row` at the anchor of `pivot`. */
static void eliminate(const pg_tableau_row *pivot, double *row, double *terms) {
    double factor = row[pivot->anchor - pivot->start], doubt = terms[pivot->anchor - pivot->start];
    if (factor == 0)
        return;
    PG_EACH(pivot->length, {
        pg_vec entry = V_GET(pivot->entries), left = v_fma(v_splat(-factor), entry, V_GET(row));
        pg_vec largest = v_max(v_mul(v_splat(fabs(factor)), V_GET(pivot->terms)),
                               v_max(v_mul(v_splat(doubt), v_abs(entry)), V_GET(terms)));
        V_PUT(terms, largest);
        V_PUT(row, v_keep(v_less(v_mul(v_splat(CANCELLED), largest), v_abs(left)), left));
    });
}

void pg_edges_arrange(pg_edges *edges, const pg_walls *walls, const bool *kept,
                      const double *play) {
    double *entries = edges->entries, *terms = edges->terms;
    memset(edges->anchored, 0, (size_t)edges->n * sizeof(bool));
    edges->count = 0;
    for (int64_t index = 0, first = 0; index < walls->count; index++) {
        const pg_wall *wall = &walls->rows[index];
        if (index == 0 || wall->start != wall[-1].start)
            first = edges->count;
        if (!(kept ? kept[index] : pg_wall_touches(wall)))
            continue;
        pg_copy(wall->length, wall->normal, entries);
        PG_EACH(wall->length, V_PUT(terms, v_abs(V_GET(entries))););
        for (int64_t k = first; k < edges->count; k++)
            eliminate(&edges->rows[k], entries, terms);
        int64_t best = -1;
        double most = 0;
        for (int64_t i = 0; i < wall->length; i++) {
            double effect = fabs(entries[i]) * play[wall->start + i];
            best = effect > most ? i : best;
            most = pg_max(effect, most);
        }
        if (best < 0)
            continue;
        double pivot = entries[best];
        PG_EACH(wall->length, V_PUT(entries, v_div(V_GET(entries), v_splat(pivot))););
        pg_scale(wall->length, 1 / fabs(pivot), terms, terms);
        pg_tableau_row row = {wall->start, wall->length, wall->start + best, entries, terms};
        edges->rows[edges->count++] = row;
        edges->anchored[row.anchor] = true;
        entries += wall->length;
        terms += wall->length;
    }
    /* Only now, since a row at a narrow angle would lend its rounding to those before it. */
    for (int64_t last = edges->count - 1; last > 0; last--)
        for (int64_t k = last - 1; k >= 0 && edges->rows[k].start == edges->rows[last].start; k--)
            eliminate(&edges->rows[last], edges->rows[k].entries, edges->rows[k].terms);
}

void pg_edge(const pg_edges *edges, int64_t variable, double *out) {
    pg_fill(edges->n, 0, out);
    out[variable] = 1;
    for (int64_t k = 0; k < edges->count; k++) {
        const pg_tableau_row *row = &edges->rows[k];
        if (variable >= row->start && variable < row->start + row->length)
            out[row->anchor] = -row->entries[variable - row->start];
    }
}
