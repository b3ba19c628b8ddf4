# Checks the arrays that the core reads and writes. Buffers would cost more than a small solve.

ctypedef struct Buffer:
    void *data
    int axes
    int64_t rows, length, size  # of the first axis, of the last, and in all


cdef inline bint has_dtype(cnp.ndarray array, object dtype) except -1:
    return <PyObject *>cnp.PyArray_DESCR(array) == <PyObject *>dtype or array.descr == dtype


cpdef bint is_clean(object value) except -1:
    return (cnp.PyArray_CheckExact(value) and has_dtype(<cnp.ndarray>value, float64)
            and cnp.PyArray_ISCARRAY_RO(<cnp.ndarray>value))


cdef bint is_number(object value) except -1:
    """Whether it is one that NumPy would convert as C does."""
    cdef int overflows = 1
    if type(value) is int:
        PyLong_AsLongLongAndOverflow(value, &overflows)
    return not overflows or type(value) is float or type(value) is float64_scalar


cdef bint lists_numbers(object value) except -1:
    if type(value) is not list and type(value) is not tuple:
        return False
    for item in value:
        if not is_number(item):
            return False
    return True


def are_bare(dict values not None):
    for value in values.values():
        if not (is_number(value) or cnp.PyArray_CheckExact(value) or value is None
                or lists_numbers(value)):
            return False
    return True


cpdef object shared_copy(object value, int most_axes):
    cdef cnp.ndarray array = <cnp.ndarray>value
    cdef double number
    if is_number(value):
        number = value
        return shaped_copy(&number, 1, 0, NULL)
    if is_clean(value) and array.ndim <= most_axes:
        return shaped_copy(<double *>cnp.PyArray_DATA(array), cnp.PyArray_SIZE(array), array.ndim,
                           array.shape)
    if most_axes > 0 and lists_numbers(value):
        return cnp.PyArray_FROM_OT(value, cnp.NPY_DOUBLE)
    return None


def shared_copies(dict values not None, int most_axes):
    copies = {}
    for name, value in values.items():
        copies[name] = copy = shared_copy(value, most_axes)
        if copy is None:
            return None
    return copies


cdef object shaped_copy(const double *values, int64_t entries, int axes, cnp.npy_intp *lengths):
    array = cnp.PyArray_SimpleNew(axes, lengths, cnp.NPY_DOUBLE)
    memcpy(cnp.PyArray_DATA(<cnp.ndarray>array), values, entries * sizeof(double))
    return array


cdef int inspect(str label, object given, object dtype, bint written, Buffer *out) except -1:
    """Find a C-ordered array's memory, which is valid for as long as the caller keeps the array."""
    if not cnp.PyArray_Check(given):
        raise TypeError(f"{label} must be an array of {dtype}, not {type(given).__name__}")
    cdef cnp.ndarray array = <cnp.ndarray>given
    if not has_dtype(array, dtype):
        raise TypeError(f"{label} must be an array of {dtype}, not of {array.descr}")
    if not cnp.PyArray_IS_C_CONTIGUOUS(array):
        raise ValueError(f"{label} must be contiguous, in C order")
    if written and not cnp.PyArray_ISWRITEABLE(array):
        raise ValueError(f"{label} is read-only")
    out.data, out.axes, out.size = cnp.PyArray_DATA(array), array.ndim, cnp.PyArray_SIZE(array)
    out.rows = array.shape[0] if out.axes else 1
    out.length = array.shape[out.axes - 1] if out.axes else 1
    return 0


ctypedef struct Shape:
    int axes
    cnp.npy_intp[64] lengths  # as many as NumPy allows


cdef inline bint has_shape(cnp.ndarray array, Shape *shape) noexcept:
    return (array.ndim == shape.axes
            and cnp.PyArray_CompareLists(array.shape, shape.lengths, shape.axes))


cdef int read_shape(str label, tuple given, int64_t entries, Shape *out) except -1:
    cdef double size = 1
    out.axes = min(len(given), sizeof(out.lengths) // sizeof(cnp.npy_intp))
    for k in range(out.axes):
        out.lengths[k] = given[k]
        size *= out.lengths[k]
    if size != entries or out.axes != len(given):
        raise ValueError(f"{label} has shape {given}, but needs {entries} entries")
    return 0


cdef bint is_aligned(const Buffer *buffer) noexcept:
    return <size_t>buffer.data % sizeof(double) == 0


cdef void *table(str label, object array, object dtype, bint written, int64_t rows,
                 int64_t columns) except? NULL:
    """Return the memory of an array of shape (rows, columns), or (rows,) for no columns."""
    cdef Buffer buffer
    inspect(label, array, dtype, written, &buffer)
    if (buffer.axes != (2 if columns else 1) or buffer.rows != rows
            or buffer.length != (columns or rows)):
        shape = f"({rows}, {columns})" if columns else f"({rows},)"
        raise ValueError(f"{label} has shape {array.shape}, but needs {shape}")
    if not is_aligned(&buffer):
        raise ValueError(f"{label} is not aligned")
    return buffer.data


@cython.final
cdef class Window:
    """Shows the core some rows at a time of data that has to be converted."""

    cdef object source, rows
    cdef pg_array *shown
    cdef int64_t end

    @staticmethod
    cdef Window onto(str label, object source, int64_t problems, pg_array *shown):
        cdef Window window = Window()
        cdef Buffer buffer
        count, length = source.shape
        if count != problems:
            raise ValueError(f"{label} has rows for {count} problems, but needs {problems}")
        window.source, window.shown = source, shown
        window.rows = np.zeros((source.rows_at_once, length))
        inspect(label, window.rows, float64, True, &buffer)
        shown.data, shown.length, shown.stride = buffer.data, buffer.length, buffer.length
        return window

    cdef int64_t slide(self, int64_t first, int64_t end) except -1:
        """Show row `first`, and return the end of those up to `end` that are shown."""
        if not self.shown.first <= first < self.end:
            self.shown.first = self.end = first
            self.source.read_rows(first, self.rows[: end - first])
            self.end = min(end, first + len(self.rows))
        return min(end, self.end)


cdef int read_array(str label, object array, object dtype, bint per_problem, int64_t problems,
                    list borrowed, pg_array *out) except -1:
    """Describe data that has one axis if it is shared, and two for a row per problem."""
    cdef Buffer buffer
    if not cnp.PyArray_Check(array) and hasattr(array, "read_rows") and per_problem:
        borrowed.append(Window.onto(label, array, problems, out))
        return 0
    inspect(label, array, dtype, False, &buffer)
    if buffer.axes != 1 and not (buffer.axes == 2 and per_problem):
        needed = "1, or 2 for a row per problem" if per_problem else "1: all problems share it"
        raise ValueError(f"{label} has {buffer.axes} axes, but needs {needed}")
    if buffer.axes == 2 and buffer.rows != problems:
        raise ValueError(f"{label} has rows for {buffer.rows} problems, but needs {problems}")
    if not is_aligned(&buffer):  # unpickling can bypass the gateway's alignment
        array = array.copy()
        inspect(label, array, dtype, False, &buffer)
    borrowed.append(array)
    out.data, out.length = buffer.data, buffer.length
    out.stride = buffer.length if buffer.axes == 2 else 0
    return 0


cdef int require_length(str label, const pg_array *array, int64_t needed, bint or_one) except -1:
    if array.length != needed and needed != PG_ANY_LENGTH and not (or_one and array.length == 1):
        choice = " or 1" if or_one and needed != 1 else ""
        raise ValueError(f"{label} has length {array.length}, but needs {needed}{choice}")
    return 0


cdef int read_points(str label, object points, int64_t n, int64_t problems, list borrowed,
                     pg_array *out) except -1:
    """Describe one point for all the problems, or one for each."""
    read_array(label, points, float64, True, problems, borrowed, out)
    return require_length(label, out, n, False)
