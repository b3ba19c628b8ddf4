# Lends the core SciPy's BLAS and LAPACK. Importing them takes longer than most solves.

cdef pg_routines ROUTINES
cdef bint has_routines = False


cdef int find_routines() except -1:
    global has_routines
    cdef size_t index
    # The package first: its lock and a submodule's, taken in the other order, could deadlock.
    import_module("scipy.linalg")
    for index, label in enumerate(names_in(pg_routine_names)):
        library, name = label.split(".")
        capsule = import_module(f"scipy.linalg.cython_{library}").__pyx_capi__[name]
        signature = PyCapsule_GetName(capsule)
        if b", int *" not in <bytes>signature:
            raise ImportError(f"SciPy's {name} does not take 32-bit integers, as pgcore needs")
        pg_set_routine(&ROUTINES, index,
                       <void (*)() noexcept nogil>PyCapsule_GetPointer(capsule, signature))
    has_routines = True
    return 0


cdef const pg_routines *lend_routines(void *context) noexcept with gil:
    try:
        if not has_routines:
            find_routines()
        return &ROUTINES
    except BaseException as error:
        (<Workspace>context).failure.hold(error)
        return NULL
