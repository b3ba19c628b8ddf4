# Lends the core SciPy's BLAS and LAPACK. Importing them takes longer than most solves.

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_release_lock,
    PyThread_type_lock,
)

cdef pg_routines ROUTINES
cdef bint has_routines = False

# OpenBLAS has one count of threads for the process: the first caller in lowers it, and the last
# one out restores it.
cdef int OPENBLAS_OWN_THREADS = 1
cdef int (*get_threads)() noexcept nogil
cdef void (*set_threads)(int) noexcept nogil
cdef PyThread_type_lock threads_lock = NULL  # NULL for any other library
cdef int unthreaded_callers = 0, usual_threads = 1


cdef void begin_unthreaded() noexcept nogil:
    global unthreaded_callers, usual_threads
    if threads_lock != NULL:
        PyThread_acquire_lock(threads_lock, WAIT_LOCK)
        if unthreaded_callers == 0:
            usual_threads = get_threads()
        unthreaded_callers += 1
        set_threads(1)
        PyThread_release_lock(threads_lock)


cdef void end_unthreaded() noexcept nogil:
    global unthreaded_callers
    if threads_lock != NULL:
        PyThread_acquire_lock(threads_lock, WAIT_LOCK)
        unthreaded_callers -= 1
        if unthreaded_callers == 0:
            set_threads(usual_threads)
        PyThread_release_lock(threads_lock)


def forget_callers():
    """A child of fork has none of the threads that were in LAPACK, or that held the lock."""
    global threads_lock, unthreaded_callers
    threads_lock = PyThread_allocate_lock()
    if unthreaded_callers > 0:
        set_threads(usual_threads)
    unthreaded_callers = 0


cdef int find_thread_count(str path) except -1:
    """For OpenBLAS with threads of its own. With OpenMP's, the count is not the process's."""
    global get_threads, set_threads
    import ctypes
    import os
    library = ctypes.CDLL(path)
    for prefix in ("scipy_openblas", "openblas"):
        threading = getattr(library, f"{prefix}_get_parallel", None)
        if threading is None or threading() != OPENBLAS_OWN_THREADS:
            continue
        getter, setter = [ctypes.cast(library[f"{prefix}_{verb}_num_threads"], ctypes.c_void_p)
                          for verb in ("get", "set")]
        get_threads = <int (*)() noexcept nogil><size_t>getter.value
        set_threads = <void (*)(int) noexcept nogil><size_t>setter.value
        if threads_lock == NULL:  # several threads may be the first to need LAPACK
            forget_callers()
            if hasattr(os, "register_at_fork"):
                os.register_at_fork(after_in_child=forget_callers)
        break
    return 0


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
    find_thread_count(import_module("scipy.linalg.cython_lapack").__file__)
    ROUTINES.begin_unthreaded, ROUTINES.end_unthreaded = begin_unthreaded, end_unthreaded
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
