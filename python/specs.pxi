# What the Python layer hands to the core. Named tuples are slow both to make and to read.

@cython.final
cdef class Spec:
    cdef readonly object kind, n, host
    cdef readonly dict fields
    cdef readonly tuple children

    def __cinit__(self, kind, n, dict fields not None, tuple children not None=(), host=None):
        self.kind, self.n, self.fields, self.children, self.host = kind, n, fields, children, host

    def _replace(self, **changes):
        own = {"kind": self.kind, "n": self.n, "fields": self.fields, "children": self.children,
               "host": self.host}
        return Spec(**own | changes)

    def calls_python(self):
        return self.host is not None or any([child.calls_python() for child in self.children])


@cython.final
cdef class Problem:
    cdef readonly object objective, constraint, shares_constraint
    cdef readonly object start, layout, objective_source, labels

    def __cinit__(self, tuple specs not None, start, layout, objective_source, labels):
        self.objective, self.constraint, self.shares_constraint = specs
        self.start, self.layout = start, layout
        self.objective_source, self.labels = objective_source, labels


@cython.final
cdef class Settings:
    cdef readonly object rule
    cdef readonly int64_t maxiter, maxfev
    cdef double tol, gtol, deadline

    def __cinit__(self, rule, tol, gtol, maxiter, maxfev, maxtime):
        self.rule = rule
        self.tol = non_negative("tol", tol)
        if self.tol == INFINITY:
            positive("tol", tol)
        self.gtol = -1 if gtol is None else non_negative("gtol", gtol)  # -1 for the default test
        self.maxiter = whole("maxiter", maxiter, 0)
        self.maxfev = UNLIMITED if maxfev is None else whole("maxfev", maxfev, 1)
        self.deadline = INFINITY if maxtime is None else pg_now() + non_negative("maxtime", maxtime)
