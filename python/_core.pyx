# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: auto_pickle=False
"""The binding of the C core. It trusts the Python layer to have checked every shape."""

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.unicode cimport PyUnicode_AsUTF8
from libc.math cimport INFINITY, isfinite
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from core cimport *  # no-cython-lint

import numpy as np

cdef object ndarray = np.ndarray
cdef object float64 = np.dtype(np.float64)

include "trampolines.pxi"
include "workspace.pxi"
include "solver.pxi"


@cython.final
cdef class Projector(Workspace):
    cdef pg_set *set

    def __init__(self, spec, cancelled=None):
        self.cancelled = cancelled
        self.set = pg_set_create(self.describe((spec,)), &self.core)
        self.require(self.set)

    def load(self):
        return self.check(pg_set_load(self.set, 0))

    def project_rows(self, const double[:, ::1] points, double[:, ::1] out, int64_t first,
                     int64_t end):
        cdef pg_reason reason
        cdef int64_t row
        with nogil:
            reason = pg_project_rows(self.set, &points[0, 0], &out[0, 0], first, end, &row)
        return self.check(reason), row


@cython.final
cdef class Evaluator(Workspace):
    cdef pg_objective *objective

    def __init__(self, spec):
        self.objective = pg_objective_create(self.describe((spec,)), &self.core)
        self.require(self.objective)

    def load(self):
        return self.check(pg_objective_load(self.objective, 0))

    def evaluate_rows(self, points, double[::1] values, double[:, ::1] gradients):
        cdef pg_array described
        cdef pg_reason reason
        cdef int64_t row
        self.describe_array(points, &described)
        with nogil:
            reason = pg_evaluate_rows(self.objective, &described, values.shape[0], &values[0],
                                      &gradients[0, 0], &row)
        return self.check(reason), row


def reasons():
    return [
        (pg_reason_name(<pg_reason>code).decode(), pg_reason_status(<pg_reason>code),
         pg_reason_message(<pg_reason>code).decode())
        for code in range(<int>PG_REASON_COUNT)
    ]


def now():
    return pg_now()


def cpu_has_avx2():
    return pg_cpu_has_avx2()
