# cython: language_level=3, cdivision=True
"""An objective in Cython: the log-likelihood of mixture weights, given counts in `data`."""

from cpython.pycapsule cimport PyCapsule_New
from libc.math cimport log
from libc.stdint cimport int64_t


cdef extern from "pgcore.h":
    const char *PGCORE_OBJECTIVE_SIGNATURE


cdef int minus_log_likelihood(int64_t n, const double *x, double *value, double *gradient,
                              void *data) noexcept nogil:
    cdef const double *counts = <const double *>data
    cdef int64_t i
    value[0] = 0
    for i in range(n):
        value[0] -= counts[i] * log(x[i])
        gradient[i] = -counts[i] / x[i]
    return 0


capsule = PyCapsule_New(<void *>minus_log_likelihood, PGCORE_OBJECTIVE_SIGNATURE, NULL)
