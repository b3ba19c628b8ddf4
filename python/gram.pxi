# A'A by the core's kernel, which unlike BLAS leaves no threads spinning.

def gram(matrix):
    cdef Buffer buffer
    inspect("the matrix", matrix, float64, False, &buffer)
    if buffer.axes != 2:
        raise ValueError("the matrix must have two axes")
    cdef int64_t rows = buffer.rows, n = buffer.length, width = pg_padded(n), count, i, j
    cdef cnp.npy_intp[2] room = [PG_PANEL + width, width], shape = [n, n]
    cdef cnp.ndarray scratch = cnp.PyArray_ZEROS(2, room, cnp.NPY_DOUBLE, False)
    cdef cnp.ndarray result = cnp.PyArray_EMPTY(2, shape, cnp.NPY_DOUBLE, False)
    cdef const double *entries = <double *>buffer.data
    cdef double *panel = <double *>cnp.PyArray_DATA(scratch)
    cdef double *sums = panel + PG_PANEL * width
    cdef double *out = <double *>cnp.PyArray_DATA(result)
    while rows > 0:
        count = min(rows, <int64_t>PG_PANEL)
        for i in range(count):
            memcpy(panel + i * width, entries + i * n, n * sizeof(double))
        pg_add_outer_products(count, width, panel, sums)
        entries += count * n
        rows -= count
    for i in range(n):
        for j in range(i + 1):
            out[i * n + j] = out[j * n + i] = sums[i * width + j]
    return result
