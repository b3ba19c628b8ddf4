# Differentiates solutions, one range of a batch at a time.

@cython.final
cdef class Differentiator(Workspace):
    cdef pg_differentiator *differentiator
    cdef Kind kind
    cdef int64_t n

    def __init__(self, Spec objective not None, Spec constraint not None, int64_t problems=1,
                 cancelled=None):
        self.core.problems, self.cancelled = problems, cancelled
        cdef pg_spec *minimised = self.describe(OBJECTIVES, (objective,), problems)
        cdef pg_spec *region = self.describe(SETS, (constraint,), problems)
        require_same_size(objective, constraint)
        self.kind, self.n = OBJECTIVES.find(objective.kind), minimised.n
        self.differentiator = pg_differentiator_create(minimised, region, &self.core)
        self.require(self.differentiator)

    def covers_set(self):
        return pg_differentiator_covers_set(self.differentiator)

    cdef int field_index(self, object field) except -1:
        return index_among(f"{self.kind.label}: a field", field, tuple(self.kind.names))

    def gradient_length(self, field):
        cdef int64_t length = pg_gradient_length(self.differentiator, self.field_index(field))
        if length < 0:
            raise ValueError(f"{self.kind.label}: field '{field}' has no gradient")
        return length

    cdef int read_gradient(self, object field, object array, int64_t group,
                           pg_backward *backward) except -1:
        cdef pg_gradient *gradient = &backward.gradients[self.field_index(field)]
        gradient.length = self.gradient_length(field)
        gradient.group = integer("a gradient's group", group, 1)
        cdef int64_t rows = self.core.problems // group + (self.core.problems % group > 0)
        if gradient.length > 0:
            gradient.data = <double *>table(f"the gradient of '{field}'", array, float64, True,
                                            rows, gradient.length)
        return 0

    cdef const double *read_slopes(self, object slopes, int64_t columns) except? NULL:
        if slopes is None:
            return NULL
        return <double *>table("slopes", slopes, float64, False, self.core.problems, columns)

    def differentiate_rows(self, x, slopes, reasons, dict gradients not None, int64_t first,
                           int64_t end):
        cdef pg_backward backward
        cdef int64_t shown, problems = self.core.problems
        cdef pg_reason reason = PG_OK
        if not (gradients and self.covers_set()):
            raise ValueError("a derivative needs a field, and a set that describes its walls")
        memset(&backward, 0, sizeof(backward))
        backward.x = <double *>table("x", x, float64, False, problems, self.n)
        in_x, in_value, in_gradient = slopes
        backward.in_x = self.read_slopes(in_x, self.n)
        backward.in_value = self.read_slopes(in_value, 0)
        backward.in_gradient = self.read_slopes(in_gradient, self.n)
        backward.reasons = <int64_t *>table("reasons", reasons, int64, True, problems, 0)
        for field, (array, group) in gradients.items():
            self.read_gradient(field, array, group, &backward)
        self.require_rows(first, end)
        while first < end and reason == PG_OK:
            shown = self.show(first, end)
            with nogil:
                reason = pg_differentiate_rows(self.differentiator, first, shown, &backward)
            first = shown
        self.check(reason)
