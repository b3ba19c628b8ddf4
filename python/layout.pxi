# The part of a layout that every solve needs. src/pgcore/_spec.py has the rest.

MOST_ENTRIES = 2**56  # beyond any memory, and far from overflowing a count of bytes


cdef object flat(cnp.ndarray array):
    cdef cnp.npy_intp entries = cnp.PyArray_SIZE(array)
    cdef cnp.PyArray_Dims shape = cnp.PyArray_Dims(&entries, 1)
    return array if array.ndim == 1 else cnp.PyArray_Newshape(array, &shape, cnp.NPY_CORDER)


cdef bint fits(cnp.ndarray array, object shape) except -1:
    cdef int k
    if array.ndim != len(shape):
        return False
    for k in range(array.ndim):
        if array.shape[k] != <Py_ssize_t>shape[k]:
            return False
    return True


cdef class Layout:
    cdef readonly object shape, n
    cdef readonly bint batched
    cdef public bint by_blocks
    cdef public object lead, expected, counted_by, absent

    def __cinit__(self, shape, bint batched=False):
        self.shape, self.n, self.batched, self.counted_by = shape, 1, batched, ""
        for length in shape:
            self.n *= length
        if self.n > MOST_ENTRIES:
            raise MemoryError(f"x of shape {shape} does not fit in memory")

    def data(self, name, array, str roles not None):
        if is_clean(array) and (<cnp.ndarray>array).ndim <= len(roles):
            return flat(<cnp.ndarray>array)
        return self._converted(name, array, roles)

    def per_variable(self, name, array):
        cdef cnp.ndarray clean = <cnp.ndarray>array
        if is_clean(array) and (clean.ndim == 0 or fits(clean, self.shape)):
            return flat(clean)
        return self._broadcast(name, array)

    def require_size(self, owner, size):
        if size != self.n:
            raise ValueError(f"x (or x0) has shape {self.shape}, but {owner} needs size {size}")
