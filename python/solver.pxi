# Solves problems, one range of a batch at a time.

cdef tuple METHODS = names_in(pg_method_names)


cdef object read_options(Settings settings, pg_options *out):
    """Return the rule's schedule. Its fields are in the order of `Rule`."""
    (kind, out.beta, out.beta_min, out.beta_max, out.delta, out.delta2, out.gamma1, out.gamma2,
     schedule) = settings.rule
    out.method = <pg_method>index_among("the rule's kind", kind, METHODS)
    out.tol, out.gtol = settings.tol, settings.gtol
    out.maxiter, out.maxfev = settings.maxiter, settings.maxfev
    return schedule


@cython.final
cdef class Solver(Workspace):
    cdef pg_solver *solver
    cdef pg_options options
    cdef pg_array start
    cdef bint holds_gil, records
    cdef object schedule, callback
    cdef pg_iteration *record  # each entry's x is stale
    cdef int64_t recorded, capacity, n

    def __init__(self, Spec objective not None, Spec constraint not None, start,
                 Settings settings not None, int64_t problems=1, cancelled=None):
        cdef pg_options *options = &self.options
        self.schedule = read_options(settings, options)
        options.context = <void *>self
        if self.schedule is not None:
            options.schedule = call_schedule
        self.core.problems = problems
        self.cancelled = cancelled
        self.core.watch.deadline = settings.deadline
        if isfinite(self.core.watch.deadline):
            self.core.watch.work = PG_WORK_PER_CHECK

        cdef pg_spec *minimised = self.describe(OBJECTIVES, (objective,), problems)
        cdef pg_spec *region = self.describe(SETS, (constraint,), problems)
        self.n = minimised.n
        require_same_size(objective, constraint)
        if start is not None:
            read_points("start", start, self.n, problems, self.borrowed, &self.start)
        self.holds_gil = minimised.host != NULL  # cheaper than retaking it for every call
        self.solver = pg_solver_create(minimised, region, &self.start, options, &self.core)
        self.require(self.solver)

    def __dealloc__(self):
        free(self.record)

    cdef int solve(self, void **arrays, int64_t first, int64_t end) except -1:
        cdef pg_results results = pg_results_in(arrays)
        cdef pg_reason reason = PG_OK
        cdef int64_t shown
        self.require_rows(first, end)
        while first < end and reason == PG_OK:
            shown = self.show(first, end)
            if self.holds_gil:
                reason = pg_solve_rows(self.solver, first, shown, &results)
            else:
                with nogil:
                    reason = pg_solve_rows(self.solver, first, shown, &results)
            first = shown
        return self.check(reason)

    def solve_rows(self, dict results not None, int64_t first, int64_t end):
        cdef void *arrays[PG_RESULT_COUNT]
        find_results(results, self.core.problems, self.n, arrays)
        self.solve(arrays, first, end)

    def solve_one(self, tuple shape not None, callback, bint records):
        cdef Number[PG_RESULT_COUNT] numbers
        cdef void *arrays[PG_RESULT_COUNT]
        result = begin_result(shape, self.n, numbers, arrays)
        self.callback, self.records = callback, records
        if records or callback is not None:
            self.options.observe = observe
        self.solve(arrays, 0, 1)
        return finish_result(result, numbers)

    def history(self):
        cdef double[:, ::1] reals = empty((4, self.recorded))
        cdef int64_t[::1] kinds = empty(self.recorded, int64)
        cdef const pg_iteration *step
        cdef int64_t k
        for k in range(self.recorded):
            step = &self.record[k]
            reals[0, k], reals[1, k], reals[2, k] = step.fun, step.residual, step.alpha
            reals[3, k] = step.beta if step.kind == PG_STEP_GRADIENT else NAN
            kinds[k] = step.kind
        columns = dict(zip(("fun", "starting_residual", "alpha", "beta"), reals.base))
        columns["kind"] = np.array(STEP_KINDS)[kinds.base]
        return columns

    cdef bint append(self, const pg_iteration *iteration) noexcept nogil:
        cdef int64_t capacity = 2 * self.capacity + 64
        cdef void *grown
        if self.recorded == self.capacity:
            grown = realloc(self.record, capacity * sizeof(pg_iteration))
            if grown == NULL:
                return False
            self.record, self.capacity = <pg_iteration *>grown, capacity
        self.record[self.recorded] = iteration[0]
        self.recorded += 1
        return True


cdef pg_reason call_schedule(void *context, int64_t k, double *value) noexcept with gil:
    cdef Solver solver = <Solver>context
    try:
        value[0] = solver.schedule(k)
        return PG_OK
    except BaseException as error:
        return solver.failure.hold(error)


cdef pg_reason call_callback(void *context, const pg_iteration *iteration) noexcept with gil:
    cdef Solver solver = <Solver>context
    cdef double[::1] x
    try:
        x = np.empty(solver.n)
        memcpy(&x[0], iteration.x, solver.n * sizeof(double))
        solver.callback(x.base, iteration.fun, iteration.nit)
        return PG_OK
    except StopIteration:
        return PG_STOPPED
    except BaseException as error:
        return solver.failure.hold(error)


cdef pg_reason observe(void *context, const pg_iteration *iteration) noexcept nogil:
    if (<Solver>context).records and not (<Solver>context).append(iteration):
        with gil:
            return (<Solver>context).failure.hold(MemoryError("not enough memory for history"))
    return PG_OK if (<Solver>context).callback is None else call_callback(context, iteration)
