cimport cython

from aggreg.solvers._vectors cimport Memory


@cython.final
cdef class Support:
    cdef Memory memory
    cdef object x, arrays, residual_array, column_array, pull_array, price_array
    cdef double *y
    cdef double *residual
    cdef double *column
    cdef double *pull
    cdef double *scales
    cdef double *resolution
    cdef double *prices
    cdef double *tolls
    cdef double *basis
    cdef double *upper
    cdef double *coordinates
    cdef double *outside
    cdef double *rest
    cdef double *sizes
    cdef double *signs
    cdef double *first
    cdef double *second
    cdef double *third
    cdef int *members
    cdef int count, rows, length, capacity, stride, size
    cdef double multiplier
    cdef bint either_sign, unit_sum

    cdef void _enter_runners_up(self, double least) except *
    cdef void _load(self, int j, double sign) except *
    cdef bint _enter(self, int j, double sign) except -1
    cdef int _trade(self, int j, bint traded) except -2
    cdef void _leave(self, int position) except *
    cdef void _settle(self) except *
    cdef void _aim(self) except *
