# The declarations of csrc/ that the binding uses.
from libc.stdint cimport int64_t


cdef extern from "kernels/cpu.h" nogil:
    bint pg_cpu_has_avx2()
    void pg_clear_faults()


cdef extern from "kernels/dense.h" nogil:
    bint pg_entries_are_finite(int64_t n, const double *x)
    bint pg_is_finite_and_symmetric(int64_t n, const double *matrix)


cdef extern from "kernels/vector.h" nogil:
    int64_t pg_padded(int64_t n)


cdef extern from "kernels/gram.h" nogil:
    enum: PG_PANEL
    void pg_add_outer_products(int64_t rows, int64_t width, const double *panel, double *sum)


cdef extern from "pgcore.h":
    const char *PGCORE_OBJECTIVE_SIGNATURE
    const char *PGCORE_PROJECTION_SIGNATURE


cdef extern from "base/names.h":
    const char *const *pg_method_names
    const char *const *pg_status_names
    const char *const *pg_step_kind_names


cdef extern from "base/lapack.h" nogil:
    ctypedef struct pg_routines:
        void (*begin_unthreaded)() noexcept nogil
        void (*end_unthreaded)() noexcept nogil

    const char *const *pg_routine_names
    void pg_set_routine(pg_routines *routines, size_t index, void (*address)() noexcept nogil)


cdef extern from "solver/solver.h" nogil:
    ctypedef enum pg_reason:
        PG_OK
        PG_VALUE_ONLY
        PG_RAISED
        PG_STOPPED
        PG_MODEL_RAISED
        PG_REASON_COUNT

    const char *pg_reason_name(pg_reason reason)
    int pg_reason_status(pg_reason reason)
    const char *pg_reason_message(pg_reason reason)

    double PG_WORK_PER_CHECK

    ctypedef struct pg_arena:
        bint failed

    void *pg_allocate(pg_arena *arena, int64_t count, size_t item_size)
    void pg_arena_free(pg_arena *arena)

    ctypedef struct pg_watch:
        double deadline
        double work, earlier_work
        bint in_batch
        pg_reason (*poll)(void *context) noexcept nogil
        const pg_routines *(*lend)(void *context) noexcept nogil
        void *context

    double pg_now()

    ctypedef struct pg_workspace:
        pg_arena arena
        pg_watch watch
        int64_t problems

    ctypedef struct pg_array:
        const void *data
        int64_t length
        int64_t stride
        int64_t first

    ctypedef struct pg_host:
        pg_reason (*evaluate)(void *, const double *, double *, double *) noexcept nogil
        pg_reason (*hessian)(void *, const double *, double *, int64_t) noexcept nogil
        pg_reason (*hessian_product)(void *, const double *, double *) noexcept nogil
        pg_reason (*respond)(void *, int, const double *, int64_t, const double *, double *,
                             int64_t) noexcept nogil
        pg_reason (*project)(void *, const double *, double *) noexcept nogil

    enum:
        PG_MOST_FIELDS
        PG_PER_PROBLEM
        PG_OR_ONE
        PG_OPTIONAL
    const int64_t PG_ANY_LENGTH

    ctypedef enum pg_field_type:
        PG_REALS
        PG_FLAG
        PG_CHOICE

    ctypedef struct pg_spec

    ctypedef struct pg_field:
        const char *name
        pg_field_type type
        int64_t (*length)(const pg_spec *) noexcept nogil
        int traits
        int64_t least
        const char *const *choices

    ctypedef struct pg_kind:
        const char *name
        pg_field *fields
        bint has_host, has_children
        int64_t (*child_problems)(const pg_spec *, int64_t) noexcept nogil
        const char *(*conflict)(const pg_spec *) noexcept nogil

    ctypedef struct pg_spec:
        const pg_kind *kind
        int64_t n
        pg_array *arrays
        int64_t *integers
        pg_spec *children
        int64_t child_count
        const pg_host *host
        void *context

    ctypedef struct pg_set:
        int64_t n

    const pg_kind *pg_set_kind(size_t index)
    pg_set *pg_set_create(const pg_spec *spec, pg_workspace *workspace)
    pg_reason pg_check_bounds(int64_t n, const double *lower, const double *upper, double *size)
    pg_reason pg_set_load(pg_set *set, int64_t row)
    pg_reason pg_project_rows(pg_set *set, const double *points, double *out,
                              int64_t first, int64_t end, int64_t *row)

    enum:
        PG_SMALL_FACE

    ctypedef struct pg_objective:
        int64_t n

    const pg_kind *pg_objective_kind(size_t index)
    pg_objective *pg_objective_create(const pg_spec *spec, pg_workspace *workspace)
    pg_reason pg_objective_load(pg_objective *objective, int64_t row)
    pg_reason pg_evaluate_rows(pg_objective *objective, const pg_array *points, int64_t first,
                               int64_t end, double *values, double *gradients, double *scratch,
                               int64_t *row)
    pg_reason pg_covariance_rows(pg_objective *objective, const pg_array *points, int64_t first,
                                 int64_t end, bint absolute, bint strict, double *out)

    ctypedef enum pg_method:
        pass

    ctypedef enum pg_step_kind:
        PG_STEP_GRADIENT

    ctypedef struct pg_iteration:
        int64_t nit
        const double *x
        double fun, residual, alpha, beta
        pg_step_kind kind

    ctypedef struct pg_options:
        pg_method method
        double beta, beta_min, beta_max, delta, delta2, gamma1, gamma2, tol, gtol
        int64_t maxiter, maxfev
        pg_reason (*schedule)(void *, int64_t, double *) noexcept nogil
        pg_reason (*observe)(void *, const pg_iteration *) noexcept nogil
        void *context

    ctypedef struct pg_results:
        pass

    enum:
        PG_RESULT_COUNT

    ctypedef struct pg_result_field:
        const char *name
        bint is_integer, per_variable

    const pg_result_field *pg_result_fields
    pg_results pg_results_in(void **arrays)

    ctypedef struct pg_solver:
        pass

    pg_solver *pg_solver_create(const pg_spec *objective, const pg_spec *set,
                                const pg_array *start, const pg_options *options,
                                pg_workspace *workspace)
    pg_reason pg_solve_rows(pg_solver *solver, int64_t first, int64_t end,
                            const pg_results *results)


cdef extern from "derivative/derivative.h" nogil:
    ctypedef struct pg_differentiator:
        pass

    ctypedef struct pg_gradient:
        double *data
        int64_t length, group

    ctypedef struct pg_backward:
        const double *x
        const double *in_x
        const double *in_value
        const double *in_gradient
        int64_t *reasons
        pg_gradient *gradients

    pg_differentiator *pg_differentiator_create(const pg_spec *objective, const pg_spec *set,
                                                pg_workspace *workspace)
    bint pg_differentiator_covers_set(const pg_differentiator *differentiator)
    int64_t pg_gradient_length(const pg_differentiator *differentiator, int field)
    pg_reason pg_differentiate_rows(pg_differentiator *differentiator, int64_t first, int64_t end,
                                    const pg_backward *backward)
