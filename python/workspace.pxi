# Turns Python specs into checked C ones, and owns the memory of what is built from them.

cdef class Workspace:
    cdef pg_workspace core
    cdef Failure failure
    cdef list borrowed  # keeps alive all that the C specs point into
    cdef object cancelled

    def __cinit__(self):
        self.failure = Failure()
        self.borrowed = []
        self.core.watch.deadline = INFINITY
        self.core.watch.poll = poll
        self.core.watch.lend = lend_routines
        self.core.watch.context = <void *>self

    def __dealloc__(self):
        pg_arena_free(&self.core.arena)

    def work(self):
        """The multiply-adds spent so far, which unlike time are the same on every run."""
        return self.core.watch.earlier_work + self.core.watch.work

    cdef int require(self, const void *built) except -1:
        if built == NULL:
            raise MemoryError("not enough memory for a workspace of this size")
        return 0

    cdef int check(self, pg_reason reason) except -1:
        return self.failure.reraise() if reason == PG_RAISED else reason

    cdef int require_rows(self, int64_t first, int64_t end) except -1:
        if not 0 <= first <= end <= self.core.problems:
            raise ValueError(f"range({first}, {end}) is not among {self.core.problems} problems")
        return 0

    cdef int64_t show(self, int64_t first, int64_t end) except -1:
        """Make ready the data of some problems from `first` on, and return their end."""
        cdef int64_t shown = end
        for item in self.borrowed:
            if type(item) is Window:
                shown = min(shown, (<Window>item).slide(first, end))
        return shown

    cdef pg_spec *describe(self, Family family, tuple specs, int64_t problems) except NULL:
        cdef pg_spec *out = <pg_spec *>pg_allocate(&self.core.arena, len(specs), sizeof(pg_spec))
        cdef Py_ssize_t k
        self.require(out)
        self.core.watch.in_batch = self.core.problems > 1
        memset(out, 0, len(specs) * sizeof(pg_spec))
        for k in range(len(specs)):
            self.fill(family, <Spec?>specs[k], problems, &out[k])
        return out

    cdef int fill(self, Family family, Spec spec, int64_t problems, pg_spec *out) except -1:
        cdef Kind kind = family.find(spec.kind)
        cdef const pg_kind *declared = kind.declared
        cdef const char *conflict
        cdef tuple children = spec.children
        out.kind, out.n = declared, integer(kind.size_label, spec.n, 1)
        kind.read_fields(spec.fields, problems, self.borrowed, out)

        target = spec.host
        if declared.has_host != (target is not None):
            raise TypeError(f"{kind.label} {'needs a' if declared.has_host else 'takes no'} host")
        if declared.has_host:
            host = Host(target, out.n, self.failure)
            self.borrowed.append(host)
            out.host, out.context = &HOST_FUNCTIONS, <void *>host

        if declared.has_children != (len(children) > 0):
            verb = "needs" if declared.has_children else "takes no"
            raise TypeError(f"{kind.label} {verb} children")
        if declared.has_children:
            if declared.child_problems != NULL:
                problems = declared.child_problems(out, problems)
            out.children, out.child_count = self.describe(SETS, children, problems), len(children)

        conflict = declared.conflict(out) if declared.conflict != NULL else NULL
        if conflict != NULL:
            raise ValueError(f"{kind.label}: {conflict.decode()}")
        return 0


cdef int require_same_size(Spec objective, Spec constraint) except -1:
    if constraint.n != objective.n:
        raise ValueError(f"set '{constraint.kind}' has {constraint.n} variables, but objective "
                         f"'{objective.kind}' has {objective.n}")
    return 0


cdef pg_reason poll(void *context) noexcept with gil:
    cdef Workspace workspace = <Workspace>context
    try:
        PyErr_CheckSignals()
        if workspace.cancelled is not None:
            workspace.cancelled()
        return PG_OK
    except BaseException as error:
        return workspace.failure.hold(error)
