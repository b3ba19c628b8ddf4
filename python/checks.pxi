# Checks on the values of clean arrays. NumPy's reductions would cost more than a small solve.

def all_finite(array):
    cdef Buffer buffer
    inspect("the array", array, float64, False, &buffer)
    return pg_entries_are_finite(buffer.size, <double *>buffer.data)


def is_finite_and_symmetric(matrix):
    cdef Buffer buffer
    inspect("the matrix", matrix, float64, False, &buffer)
    return (buffer.axes == 2 and buffer.rows == buffer.length
            and pg_is_finite_and_symmetric(buffer.rows, <double *>buffer.data))


cdef int64_t last_length(object given) except -1:
    cdef cnp.ndarray array = <cnp.ndarray?>given
    return array.shape[array.ndim - 1] if array.ndim else 1


def common_size(dict vectors not None):
    cdef int64_t size = 1, length
    for name, vector in vectors.items():
        length = last_length(vector)
        if length == 1:
            continue
        if size != 1 and size != length:
            shapes = [f"{name} has shape {each.shape}" for name, each in vectors.items()
                      if last_length(each) != 1]
            raise ValueError(f"the lengths differ: {', '.join(shapes)}")
        if length == 0:
            raise ValueError(f"{name} is empty")
        size = length
    return None if size == 1 else size


cdef int read_bound(str label, object bound, double *absent, Buffer *out) except -1:
    if (<cnp.ndarray?>bound).ndim <= 1:
        return inspect(label, bound, float64, False, out)
    out.data, out.size = absent, 1
    return 0


def check_bounds(lower, upper):
    cdef Buffer low, high
    cdef double lowest = -INFINITY, highest = INFINITY, size
    cdef int64_t k
    cdef pg_reason reason
    read_bound("lower", lower, &lowest, &low)
    read_bound("upper", upper, &highest, &high)
    if low.size != high.size and low.size != 1 and high.size != 1:
        raise ValueError(f"lower has length {low.size}, but upper has length {high.size}")
    for k in range(high.size if low.size == 1 else low.size):
        reason = pg_check_bounds(1, <double *>low.data + (k if low.size > 1 else 0),
                                 <double *>high.data + (k if high.size > 1 else 0), &size)
        if reason != PG_OK:
            return <int>reason
    return <int>PG_OK
