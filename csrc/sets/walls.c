#include "sets/walls.h"

/* Projections meet a row to a few roundings of its terms, and steps along it add a few more. */
#define CONTACT (PG_FEW_ROUNDINGS * PG_EPSILON)

pg_wall *pg_walls_add(pg_walls *walls, int64_t start, int64_t length, const double *normal,
                      double offset, const double *x) {
    pg_wall *wall = &walls->rows[walls->count++];
    *wall = (pg_wall){.start = start,
                      .length = length,
                      .normal = normal,
                      .offset = offset,
                      .slack = offset - pg_dot(length, normal, x),
                      .contact = CONTACT * pg_dot_magnitude(length, normal, x)};
    return wall;
}

bool pg_walls_pin(pg_walls *walls, pg_wall *wall, const double *x) {
    if (!walls->pins_corners)
        return false;
    pg_copy(wall->length, x, walls->own_lower + wall->start);
    pg_copy(wall->length, x, walls->own_upper + wall->start);
    wall->curvature = 0;
    return true;
}

bool pg_walls_touch_round_row(const pg_walls *walls) {
    for (int64_t row = 0; row < walls->count; row++)
        if (walls->rows[row].curvature > 0 && pg_wall_touches(&walls->rows[row]))
            return true;
    return false;
}

int64_t pg_walls_group_end(const pg_walls *walls, int64_t first) {
    int64_t end = first + 1;
    while (end < walls->count && walls->rows[end].start == walls->rows[first].start)
        end++;
    return end;
}

double pg_bounds_room(int64_t n, const double *lower, const double *upper, const double *x,
                      const double *d) {
    pg_vec least = v_splat(INFINITY);
    PG_EACH(n, {
        pg_vec step = V_GET(d);
        pg_vec bound = v_select(v_less(step, v_zero()), V_GET(lower), V_GET(upper));
        least = v_min(v_abs(v_div(v_sub(bound, V_GET(x)), step)), least); /* 0 / 0 drops out */
    });
    return v_smallest(least);
}

double pg_walls_leeway(const pg_walls *walls, int64_t n, const double *x, const double *d) {
    double leeway = pg_bounds_room(n, walls->lower, walls->upper, x, d);
    for (const pg_wall *wall = walls->rows; wall < walls->rows + walls->count; wall++) {
        double rate = pg_dot(wall->length, wall->normal, d + wall->start);
        rate = wall->equality ? fabs(rate) : rate;
        if (!(rate > CONTACT * pg_dot_magnitude(wall->length, wall->normal, d + wall->start)))
            continue;
        double stray = PG_STRAY * pg_dot_magnitude(wall->length, wall->normal, x + wall->start);
        leeway = pg_min(leeway, (pg_max(wall->slack, 0) + stray) / rate);
    }
    return leeway;
}
