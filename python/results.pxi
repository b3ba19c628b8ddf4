# Results cross to Python as csrc/base/results.def lists them: a batch's by name.

ctypedef union Number:
    double real
    int64_t integer


cdef tuple RESULT_NAMES = tuple(
    [intern(pg_result_fields[k].name.decode()) for k in range(PG_RESULT_COUNT)])
cdef tuple RESULT_LABELS = tuple([f"result '{name}'" for name in RESULT_NAMES])


cdef object result_dtype(int k):
    return int64 if pg_result_fields[k].is_integer else float64


def empty_results(problems, n):
    return {
        RESULT_NAMES[k]: empty((problems, n) if pg_result_fields[k].per_variable else problems,
                               result_dtype(k))
        for k in range(PG_RESULT_COUNT)
    }


cdef int find_results(dict results, int64_t problems, int64_t n, void **arrays) except -1:
    cdef int k
    for k in range(PG_RESULT_COUNT):
        array = results.get(RESULT_NAMES[k])
        if array is None:
            raise TypeError(f"{RESULT_LABELS[k]} is missing")
        arrays[k] = table(RESULT_LABELS[k], array, result_dtype(k), True, problems,
                          n if pg_result_fields[k].per_variable else 0)
    if len(results) != PG_RESULT_COUNT:
        unknown = [name for name in results if name not in RESULT_NAMES][0]
        raise TypeError(f"result {unknown!r} is unknown")
    return 0


cdef list begin_result(tuple shape, int64_t n, Number *numbers, void **arrays):
    """Make room for one problem: arrays of x's shape, and `numbers` for the rest."""
    cdef list result = [None] * PG_RESULT_COUNT
    cdef cnp.ndarray array
    cdef Shape of_x
    cdef int k
    read_shape("result 'x'", shape, n, &of_x)
    for k in range(PG_RESULT_COUNT):
        arrays[k] = &numbers[k]
        if pg_result_fields[k].per_variable:
            array = cnp.PyArray_SimpleNew(of_x.axes, of_x.lengths,
                                          (<cnp.dtype>result_dtype(k)).type_num)
            result[k], arrays[k] = array, cnp.PyArray_DATA(array)
    return result


cdef list finish_result(list result, const Number *numbers):
    cdef int k
    for k in range(PG_RESULT_COUNT):
        if pg_result_fields[k].per_variable:
            continue
        if pg_result_fields[k].is_integer:
            result[k] = numbers[k].integer
        else:
            result[k] = numbers[k].real
    return result
