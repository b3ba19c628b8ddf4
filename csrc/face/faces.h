/* Steps within the current face, which the default method takes between Algorithm A's steps. */
#pragma once

#include "solver/state.h"

pg_faces *pg_faces_create(const pg_solver *s, pg_arena *arena);
void pg_faces_reset(pg_faces *faces);

/* Tests the current point and takes one step from it. PG_DECLINED asks for a gradient step. */
pg_reason pg_face_step(pg_solver *s);

void pg_faces_demand_gradient_step(pg_faces *faces);

/* Learns from the step just taken, of either kind. */
void pg_faces_learn(pg_solver *s, bool along_gradient);
