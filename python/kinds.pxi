# The core's declarations of its kinds, and the check of a spec's fields against them.

cdef tuple names_in(const char *const *names):
    """Return a list of the core's that ends with NULL."""
    found = []
    while names[0] != NULL:
        found.append(intern(names[0].decode()))
        names += 1
    return tuple(found)


cdef int index_among(str label, object name, tuple names) except -1:
    cdef int k
    for k in range(len(names) if isinstance(name, str) else 0):
        if <str>names[k] == name:
            return k
    raise ValueError(f"{label} must be one of {', '.join(names)}; it is {name!r}")


@cython.final
cdef class Kind:
    cdef const pg_kind *declared
    cdef str label, size_label
    cdef list names, labels, choices  # of each field

    @staticmethod
    cdef Kind of(str family, const pg_kind *declared):
        cdef Kind kind = Kind()
        cdef const pg_field *field
        cdef int k
        kind.declared, kind.label = declared, f"{family} '{declared.name.decode()}'"
        kind.size_label = f"{kind.label}: n"
        kind.names, kind.labels, kind.choices = [], [], []
        for k in range(PG_MOST_FIELDS):
            field = &declared.fields[k]
            if field.name == NULL:
                break
            name = intern(field.name.decode())
            kind.names.append(name)
            kind.labels.append(f"{kind.label}: field '{name}'")
            kind.choices.append(names_in(field.choices) if field.type == PG_CHOICE else None)
        return kind

    cdef int read_fields(self, dict fields, int64_t problems, list borrowed,
                         pg_spec *out) except -1:
        """Fill in a zeroed spec whose n is set. A field that is None counts as left out."""
        cdef Py_ssize_t k, known = 0
        cdef const pg_field *field
        for k in range(len(self.names)):
            known += self.names[k] in fields
        if known != len(fields):
            unknown = [name for name in fields if name not in self.names][0]
            raise TypeError(f"{self.label}: field {unknown!r} is unknown; the fields are "
                            f"{', '.join(self.names) or 'none'}")

        for k in range(len(self.names)):
            field, value = &self.declared.fields[k], fields.get(self.names[k])
            if field.length == NULL:
                out.integers[k] = self.read_integer(k, value)
            elif value is not None:
                read_array(self.labels[k], value, float64 if field.type == PG_REALS else int64,
                           field.traits & PG_PER_PROBLEM, problems, borrowed, &out.arrays[k])

        # Only now, since a length may depend on any other field.
        for k in range(len(self.names)):
            field = &self.declared.fields[k]
            if field.length == NULL:
                continue
            if out.arrays[k].data != NULL:
                require_length(self.labels[k], &out.arrays[k], field.length(out),
                               field.traits & PG_OR_ONE)
            elif not field.traits & PG_OPTIONAL and field.length(out) != 0:
                raise TypeError(f"{self.labels[k]} is missing")
        return 0

    cdef int64_t read_integer(self, Py_ssize_t k, object value) except? -1:
        cdef const pg_field *field = &self.declared.fields[k]
        label = self.labels[k]
        if value is None:
            raise TypeError(f"{label} is missing")
        if field.type == PG_CHOICE:
            return index_among(label, value, self.choices[k])
        if field.type == PG_FLAG:
            if not isinstance(value, bool):
                raise TypeError(f"{label} must be True or False, not {value!r}")
            return value is True
        return integer(label, value, field.least)


cdef int64_t integer(str label, object value, int64_t least) except? -1:
    if isinstance(value, bool) or not PyIndex_Check(value):
        raise TypeError(f"{label} must be an integer, not {value!r}")
    cdef int overflows
    cdef int64_t number = PyLong_AsLongLongAndOverflow(value, &overflows)
    if overflows or number < least:
        raise ValueError(f"{label} must be at least {least} and fit 64 bits; it is {value}")
    return number


@cython.final
cdef class Family:
    """All the kinds of sets, or of objectives."""

    cdef str name
    cdef dict kinds

    @staticmethod
    cdef Family of(str name, const pg_kind *(*kind_at)(size_t) noexcept nogil):
        cdef Family family = Family()
        cdef size_t k = 0
        family.name, family.kinds = name, {}
        while kind_at(k) != NULL:
            family.kinds[intern(kind_at(k).name.decode())] = Kind.of(name, kind_at(k))
            k += 1
        return family

    cdef Kind find(self, object name):
        kind = self.kinds.get(name)
        if kind is None:
            raise ValueError(f"{self.name} {name!r} is unknown; the kinds are "
                             f"{', '.join(sorted(self.kinds))}")
        return kind


cdef Family SETS = Family.of("set", pg_set_kind)
cdef Family OBJECTIVES = Family.of("objective", pg_objective_kind)
