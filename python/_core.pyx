# cython: language_level=3, boundscheck=False, wraparound=False, initializedcheck=False
# cython: auto_pickle=False, binding=False
"""The binding of the C core. It checks every type and shape that the core relies on."""

cimport cython
cimport numpy as cnp
from cpython.exc cimport PyErr_CheckSignals
from cpython.long cimport PyLong_AsLongLongAndOverflow
from cpython.number cimport PyIndex_Check
from cpython.object cimport PyObject
from cpython.pycapsule cimport PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, floor, isfinite
from libc.stdint cimport int64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from core cimport *  # no-cython-lint

from importlib import import_module
from numbers import Real
from sys import intern

import numpy as np

cnp.import_array()

cdef object empty = np.empty
cdef object float64 = np.dtype(np.float64)
cdef object float64_scalar = np.float64
cdef object int64 = np.dtype(np.int64)

include "buffers.pxi"
include "checks.pxi"
include "gram.pxi"
include "numbers.pxi"
include "kinds.pxi"
include "layout.pxi"
include "specs.pxi"
include "trampolines.pxi"
include "workspace.pxi"
include "lapack.pxi"
include "results.pxi"
include "solver.pxi"
include "differentiator.pxi"

SMALL_FACE = PG_SMALL_FACE
STATUS_NAMES = names_in(pg_status_names)
STEP_KINDS = names_in(pg_step_kind_names)
GRADIENT_STEP = STEP_KINDS[<int>PG_STEP_GRADIENT]
OBJECTIVE_SIGNATURE = PGCORE_OBJECTIVE_SIGNATURE.decode()
PROJECTION_SIGNATURE = PGCORE_PROJECTION_SIGNATURE.decode()


@cython.final
cdef class Projector(Workspace):
    cdef pg_set *set

    def __init__(self, Spec spec not None, int64_t problems=1, cancelled=None):
        self.core.problems, self.cancelled = problems, cancelled
        self.set = pg_set_create(self.describe(SETS, (spec,), problems), &self.core)
        self.require(self.set)

    def load(self):
        self.require_rows(0, 1)
        self.show(0, 1)
        return self.check(pg_set_load(self.set, 0))

    def project_rows(self, points, out, int64_t first, int64_t end):
        cdef int64_t shown, row = first, problems = self.core.problems, n = self.set.n
        cdef const double *given = <double *>table("points", points, float64, False, problems, n)
        cdef double *nearest = <double *>table("out", out, float64, True, problems, n)
        cdef pg_reason reason = PG_OK
        self.require_rows(first, end)
        while first < end and reason == PG_OK:
            shown = self.show(first, end)
            with nogil:
                reason = pg_project_rows(self.set, given, nearest, first, shown, &row)
            first = shown
        return self.check(reason), row


@cython.final
cdef class Evaluator(Workspace):
    cdef pg_objective *objective
    cdef object points
    cdef pg_array *described

    def __init__(self, Spec spec not None, int64_t problems=1, cancelled=None):
        self.core.problems, self.cancelled = problems, cancelled
        self.objective = pg_objective_create(self.describe(OBJECTIVES, (spec,), problems),
                                             &self.core)
        self.require(self.objective)

    def load(self):
        self.require_rows(0, 1)
        self.show(0, 1)
        return self.check(pg_objective_load(self.objective, 0))

    cdef pg_array *describe_points(self, object points) except NULL:
        """A window onto them lasts as long as the workspace, so a repeated call reuses it."""
        if self.points is None or points is not self.points:
            self.described = <pg_array *>pg_allocate(&self.core.arena, 1, sizeof(pg_array))
            self.require(self.described)
            memset(self.described, 0, sizeof(pg_array))
            self.points = None
            read_points("points", points, self.objective.n, self.core.problems, self.borrowed,
                        self.described)
            self.points = points
        return self.described

    def evaluate_rows(self, points, values, gradients):
        cdef int64_t shown, row = 0, problems = self.core.problems, n = self.objective.n
        cdef double *f = <double *>table("values", values, float64, True, problems, 0)
        cdef double *g = <double *>table("gradients", gradients, float64, True, problems, n)
        cdef double[::1] scratch = empty(n)
        cdef pg_array *given = self.describe_points(points)
        cdef pg_reason reason = PG_OK
        while row < problems and reason == PG_OK:
            shown = self.show(row, problems)
            with nogil:
                reason = pg_evaluate_rows(self.objective, given, row, shown, f, g, &scratch[0],
                                          &row)
        return self.check(reason), row

    def covariance_rows(self, points, out, bint absolute, bint strict, int64_t first, int64_t end):
        cdef int64_t shown, problems = self.core.problems, n = self.objective.n
        cdef double *matrices = <double *>table("out", out, float64, True, problems, n * n)
        cdef pg_array *given = self.describe_points(points)
        cdef pg_reason reason = PG_OK
        self.require_rows(first, end)
        while first < end and reason == PG_OK:
            shown = self.show(first, end)
            with nogil:
                reason = pg_covariance_rows(self.objective, given, first, shown, absolute, strict,
                                            matrices)
            first = shown
        return self.check(reason)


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
