# Solves problems, one range of a batch at a time.

@cython.final
cdef class Solver(Workspace):
    cdef pg_solver *solver
    cdef pg_options options
    cdef pg_array start
    cdef pg_results results
    cdef bint holds_gil, records
    cdef object schedule, callback
    cdef double *record  # fun, residual, alpha and beta of each iteration
    cdef int64_t recorded, capacity, n

    def __init__(self, objective, constraint, start, settings, problems=1, cancelled=None):
        cdef pg_options *options = &self.options
        rule, options.tol, options.gtol, options.maxiter, options.maxfev, deadline = settings
        (method, options.beta, options.beta_min, options.beta_max, options.delta,
         options.delta2, options.gamma1, options.gamma2, self.schedule) = rule
        options.method = <pg_method><int>method
        options.context = <void *>self
        if self.schedule is not None:
            options.schedule = call_schedule
        self.core.problems = problems
        self.cancelled = cancelled
        self.core.watch.deadline = deadline
        if isfinite(self.core.watch.deadline):
            self.core.watch.work = PG_WORK_PER_CHECK

        cdef pg_spec *minimised = self.describe(OBJECTIVES, (objective,), problems)
        cdef pg_spec *region = self.describe(SETS, (constraint,), problems)
        self.n = minimised.n
        if region.n != self.n:
            raise ValueError(f"set '{constraint.kind}' has {region.n} variables, but objective "
                             f"'{objective.kind}' has {self.n}")
        if start is not None:
            read_points("start", start, self.n, problems, self.borrowed, &self.start)
        self.holds_gil = minimised.host != NULL  # cheaper than retaking it for every call
        self.solver = pg_solver_create(minimised, region, &self.start, options, &self.core)
        self.require(self.solver)

    def __dealloc__(self):
        free(self.record)

    cdef int solve(self, int64_t first, int64_t end) except -1:
        cdef pg_reason reason
        if self.holds_gil:
            reason = pg_solve_rows(self.solver, first, end, &self.results)
        else:
            with nogil:
                reason = pg_solve_rows(self.solver, first, end, &self.results)
        return self.check(reason)

    cdef void aim(self, double *x, double *jac, double *reals, int64_t *counts,
                  int64_t size) noexcept:
        self.results = pg_results(
            x=x, jac=jac, fun=reals, residual=reals + size, gap=reals + 2 * size,
            reason=counts, status=counts + size, nit=counts + 2 * size, nfev=counts + 3 * size,
            njev=counts + 4 * size, nproj=counts + 5 * size)

    def solve_rows(self, double[:, ::1] x, double[:, ::1] jac, double[:, ::1] reals,
                   int64_t[:, ::1] counts, int64_t first, int64_t end):
        self.aim(&x[0, 0], &jac[0, 0], &reals[0, 0], &counts[0, 0], x.shape[0])
        self.solve(first, end)

    def solve_one(self, double[::1] x, double[::1] jac, callback, bint records):
        cdef double[3] reals
        cdef int64_t[6] counts
        self.callback, self.records = callback, records
        if records or callback is not None:
            self.options.observe = observe
        self.aim(&x[0], &jac[0], reals, counts, 1)
        self.solve(0, 1)
        return reals, counts

    def history(self):
        cdef double[:, ::1] table = np.empty((self.recorded, 4))
        if self.recorded:
            memcpy(&table[0, 0], self.record, 4 * self.recorded * sizeof(double))
        return table.base

    cdef bint append(self, const pg_iteration *iteration) noexcept nogil:
        cdef double *row
        if self.recorded == self.capacity:
            row = <double *>realloc(self.record, 4 * (2 * self.capacity + 64) * sizeof(double))
            if row == NULL:
                return False
            self.record, self.capacity = row, 2 * self.capacity + 64
        row = self.record + 4 * self.recorded
        row[0], row[1] = iteration.fun, iteration.residual
        row[2], row[3] = iteration.alpha, iteration.beta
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
