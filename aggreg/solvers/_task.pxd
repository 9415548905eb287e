cimport cython

from aggreg.solvers._span cimport Span
from aggreg.solvers._vectors cimport Memory


@cython.final
cdef class Task:
    cdef Memory memory
    cdef Span span
    cdef object penalties, late, failure, unexplored
    cdef double *penalty
    cdef double *residuals
    cdef double *scratch
    cdef double *panel
    cdef double *scales
    cdef int *best
    cdef int best_size, most, stride, pending
    cdef double cutoff, tie, budget, next_look
    cdef bint positive, halted

    cdef void offer(self, Span span, int count) noexcept nogil
    cdef bint interrupted(self) noexcept nogil
    cdef void _look(self) noexcept nogil
    cdef bint spent(self, double allowance) noexcept nogil
    cdef double *column(self, double *matrix, int j, int size) noexcept nogil
    cdef void push(self, double *matrix, int size, double times) noexcept nogil
    cdef void flush(self, double *target, double *source, int size) noexcept nogil
