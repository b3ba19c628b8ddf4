# Calls from the core back into Python. An exception cannot cross C, so it waits in a Failure.

@cython.final
cdef class Failure:
    cdef object error

    cdef pg_reason hold(self, object error) noexcept:
        self.error = error
        return PG_RAISED

    cdef int reraise(self) except -1:
        error, self.error = self.error, None
        raise error


cdef int read_entries(object array, double *out, int64_t entries) except -1:
    cdef Buffer buffer
    inspect("what the host returned", array, float64, False, &buffer)
    if buffer.size != entries:
        raise AssertionError("the Python layer let an array of the wrong size through")
    memcpy(out, buffer.data, entries * sizeof(double))
    return 0


cdef object copy_of(const double *values, int64_t entries):
    cdef Buffer buffer
    array = empty(entries)
    inspect("a copy", array, float64, True, &buffer)
    memcpy(buffer.data, values, entries * sizeof(double))
    return array


@cython.final
cdef class Host:
    """A Python objective or set, with what its trampolines need."""

    cdef object target, staging, copy_staging
    cdef object fun, jac
    cdef tuple args
    cdef double[::1] staged
    cdef int64_t n
    cdef Failure failure

    def __cinit__(self, target, int64_t n, Failure failure):
        self.target = target
        self.n = n
        self.failure = failure
        flat = np.empty(n)
        self.staged = flat
        self.copy_staging = flat.reshape(target.shape).copy
        if hasattr(target, "fun"):
            self.fun, self.jac, self.args = target.fun, target.jac, target.args

    cdef object fresh(self, const double *values):
        # A new array every time, since user code may keep it or write to it.
        memcpy(&self.staged[0], values, self.n * sizeof(double))
        return self.copy_staging()

    cdef int read(self, object array, double *out) except -1:
        return read_entries(array, out, self.n)

    cdef int read_gradient(self, object gradient, double *out) except -1:
        # A memoryview costs more than a small objective, so the usual case goes without.
        cdef Py_buffer view
        cdef bint plain = False
        if type(gradient) is ndarray and gradient.dtype is float64:
            PyObject_GetBuffer(gradient, &view, PyBUF_STRIDES)
            plain = view.ndim == 1 and view.shape[0] == self.n and view.strides[0] == 8
            if plain:
                memcpy(out, view.buf, self.n * sizeof(double))
            PyBuffer_Release(&view)
        return 0 if plain else self.read(self.target.gradient(gradient), out)

    cdef object call(self, object function, const double *x):
        return function(self.fresh(x), *self.args) if self.args else function(self.fresh(x))

    cdef pg_reason evaluate(self, const double *x, double *value,
                            double *gradient) except? PG_RAISED:
        returned = self.call(self.fun, x)
        slope = None
        if self.jac is True and type(returned) is tuple and len(<tuple>returned) == 2:
            returned, slope = <tuple>returned
        elif self.jac is True or not isinstance(returned, float):
            returned, slope = self.target.split(returned)
        value[0] = returned if isinstance(returned, float) else self.target.value(returned)
        if not isfinite(value[0]):
            return PG_VALUE_ONLY  # a failed trial, whatever stands in for its gradient
        if slope is None and self.jac is not True:
            if not callable(self.jac):
                return PG_VALUE_ONLY
            slope = self.call(self.jac, x)
        self.read_gradient(slope, gradient)
        return PG_OK


cdef pg_reason host_evaluate(void *context, const double *x, double *value,
                             double *gradient) noexcept with gil:
    cdef Host host = <Host>context
    try:
        return host.evaluate(x, value, gradient)
    except BaseException as error:
        return host.failure.hold(error)


cdef pg_reason host_hessian(void *context, const double *x, double *out,
                            int64_t entries) noexcept with gil:
    cdef Host host = <Host>context
    try:
        read_entries(host.target.hessian(host.fresh(x), entries > host.n), out, entries)
        return PG_OK
    except BaseException as error:
        return host.failure.hold(error)


cdef pg_reason host_hessian_product(void *context, const double *v, double *out) noexcept with gil:
    cdef Host host = <Host>context
    try:
        host.read(host.target.hessian_product(copy_of(v, host.n)), out)
        return PG_OK
    except BaseException as error:
        return host.failure.hold(error)


cdef pg_reason host_respond(void *context, int jacobian, const double *t, int64_t t_entries,
                            const double *x, double *out, int64_t entries) noexcept with gil:
    cdef Host host = <Host>context
    try:
        response = host.target.respond(jacobian, copy_of(t, t_entries), copy_of(x, host.n), entries)
        if response is None:
            return PG_MODEL_RAISED
        read_entries(response, out, entries)
        return PG_OK
    except BaseException as error:
        return host.failure.hold(error)


cdef pg_reason host_project(void *context, const double *z, double *out) noexcept with gil:
    cdef Host host = <Host>context
    try:
        host.read(host.target.project(host.fresh(z)), out)
        return PG_OK
    except BaseException as error:
        return host.failure.hold(error)


cdef pg_host HOST_FUNCTIONS
HOST_FUNCTIONS.evaluate = host_evaluate
HOST_FUNCTIONS.hessian = host_hessian
HOST_FUNCTIONS.hessian_product = host_hessian_product
HOST_FUNCTIONS.respond = host_respond
HOST_FUNCTIONS.project = host_project
