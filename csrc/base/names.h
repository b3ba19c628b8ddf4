/* The names of the core's enums, for the binding: indexed by value, and ending with NULL. */
#pragma once

extern const char *const pg_method_names[];
extern const char *const pg_status_names[];
extern const char *const pg_step_kind_names[];
