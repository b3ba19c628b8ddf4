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


cdef object copy_of(const double *values, cnp.npy_intp entries):
    return shaped_copy(values, entries, 1, &entries)


cdef extern from *:
    ctypedef struct PyArrayObject_fields:
        PyObject *weakreflist

    Py_ssize_t references_to "Py_REFCNT"(PyObject *held)


cdef inline bint is_spare(PyObject *held, Shape *shape) except -1:
    """Whether nobody but its holder can reach an array, and it is still as a new one would be."""
    if references_to(held) != 1 or (<PyArrayObject_fields *>held).weakreflist != NULL:
        return False
    cdef cnp.ndarray array = <cnp.ndarray>held
    return (is_clean(array) and has_shape(array, shape)
            and cnp.PyArray_CHKFLAGS(array, cnp.NPY_ARRAY_OWNDATA | cnp.NPY_ARRAY_WRITEABLE))


@cython.final
cdef class Host:
    """A Python objective or set, with what its trampolines need."""

    cdef object target
    cdef object fun, jac
    cdef tuple args
    cdef Shape shape
    cdef cnp.ndarray lent  # the last array that user code was given
    cdef int64_t n
    cdef Failure failure

    def __cinit__(self, target, int64_t n, Failure failure):
        self.target = target
        self.n = n
        self.failure = failure
        read_shape("the host", target.shape, n, &self.shape)
        self.fun = getattr(target, "fun", None)
        if self.fun is not None:
            self.jac, self.args = target.jac, target.args

    cdef inline object fresh(self, const double *values):
        # User code may keep the array or change it, and then needs a new one.
        if self.lent is not None and is_spare(<PyObject *>self.lent, &self.shape):
            memcpy(cnp.PyArray_DATA(self.lent), values, self.n * sizeof(double))
        else:
            self.lent = shaped_copy(values, self.n, self.shape.axes, self.shape.lengths)
        return self.lent

    cdef int read(self, object array, double *out) except -1:
        return read_entries(array, out, self.n)

    cdef inline int read_gradient(self, object gradient, double *out) except -1:
        if not (is_clean(gradient) and has_shape(<cnp.ndarray>gradient, &self.shape)):
            return self.read(self.target.gradient(gradient), out)
        memcpy(out, cnp.PyArray_DATA(<cnp.ndarray>gradient), self.n * sizeof(double))
        return 0

    cdef inline object call(self, object function, const double *x):
        pg_clear_faults()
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
