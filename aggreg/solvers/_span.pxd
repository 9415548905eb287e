cimport cython

from aggreg.solvers._vectors cimport Memory


@cython.final
cdef class Span:
    cdef Memory memory
    cdef object arrays
    cdef double *vectors
    cdef double *resolution
    cdef double *basis
    cdef double *outcomes
    cdef double *loadings
    cdef double *projections
    cdef double *weights
    cdef double *along
    cdef int *chosen
    cdef int *held
    cdef int count, length, capacity, built
    cdef double work

    cdef double residual(self, double *out, int name, int count) noexcept nogil
    cdef double _project(self, double *vector, int count) noexcept nogil
    cdef double fit(self, int count) noexcept nogil
    cdef void widen(self, int first, int count) noexcept nogil
    cdef void _append(self, double resolution) noexcept nogil
    cdef bint solve(self, int count) noexcept nogil
