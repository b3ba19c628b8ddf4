# Checks on scalar arguments.

cdef int64_t UNLIMITED = 2**62  # a count that no solve reaches, with room to add to it in 64 bits


cdef double real(str name, object value) except? -1:
    if type(value) is float:
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number, not {value!r}")
    return float(value)


cpdef double positive(str name, object value) except? -1:
    cdef double number = real(name, value)
    if not 0 < number < INFINITY:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return number


cpdef double non_negative(str name, object value) except? -1:
    cdef double number = real(name, value)
    if not number >= 0:
        raise ValueError(f"{name} must be zero or more, not {value!r}")
    return number


def fraction(str name, value):
    cdef double number = real(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return number


cdef bint is_whole(double number) noexcept:
    return number == floor(number) and number > -INFINITY


cpdef int64_t whole(str name, object value, int64_t least) except? -1:
    if type(value) is not int and not is_whole(real(name, value)):
        raise ValueError(f"{name} must be a whole number, not {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}")
    return int(value) if value < UNLIMITED else UNLIMITED
