# Turns Python specs into C ones, and owns the memory of what is built from them.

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
        self.core.watch.context = <void *>self

    def __dealloc__(self):
        pg_arena_free(&self.core.arena)

    cdef int require(self, const void *built) except -1:
        if built == NULL:
            raise MemoryError("not enough memory for a workspace of this size")
        return 0

    cdef int check(self, pg_reason reason) except -1:
        return self.failure.reraise() if reason == PG_RAISED else reason

    cdef int describe_array(self, object array, pg_array *out) except -1:
        # One axis means shared data, and two a row per problem.
        cdef const double[::1] shared
        cdef const double[:, ::1] rows
        cdef const int64_t[::1] indices
        memset(out, 0, sizeof(pg_array))
        if array is None:
            return 0
        self.borrowed.append(array)
        if array.ndim == 2:
            rows = array
            out.data, out.length, out.stride = &rows[0, 0], rows.shape[1], rows.shape[1]
        elif array.dtype.kind == "f":
            shared = array
            out.data, out.length = &shared[0], shared.shape[0]
        else:
            indices = array
            out.data, out.length = &indices[0], indices.shape[0]
        if <size_t>out.data % sizeof(double):  # unpickling can bypass the gateway's alignment
            return self.describe_array(array.copy(), out)
        return 0

    cdef pg_spec *describe(self, tuple specs) except NULL:
        cdef pg_spec *first = <pg_spec *>pg_allocate(&self.core.arena, len(specs), sizeof(pg_spec))
        cdef pg_spec *out = first
        cdef tuple arrays, integers, children
        cdef Py_ssize_t k
        self.require(first)
        self.borrowed.append(specs)
        for spec in specs:
            memset(out, 0, sizeof(pg_spec))
            kind, out.n, arrays, integers, children, target = spec
            out.kind = PyUnicode_AsUTF8(kind)
            for k in range(min(len(arrays), PG_SPEC_ARRAYS)):
                self.describe_array(arrays[k], &out.arrays[k])
            for k in range(min(len(integers), PG_SPEC_INTEGERS)):
                out.integers[k] = integers[k]
            if children:
                out.children, out.child_count = self.describe(children), len(children)
            if target is not None:
                host = Host(target, out.n, self.failure)
                self.borrowed.append(host)
                out.host, out.context = &HOST_FUNCTIONS, <void *>host
            out += 1
        return first


cdef pg_reason poll(void *context) noexcept with gil:
    cdef Workspace workspace = <Workspace>context
    try:
        PyErr_CheckSignals()
        if workspace.cancelled is not None:
            workspace.cancelled()
        return PG_OK
    except BaseException as error:
        return workspace.failure.hold(error)
