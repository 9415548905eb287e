cimport cython

from aggreg.solvers._node cimport Node
from aggreg.solvers._span cimport Span
from aggreg.solvers._task cimport Task


@cython.final
cdef class Cone:
    cdef Task task
    cdef Span span
    cdef double *weights
    cdef double *rest
    cdef int *places
    cdef int size

    cdef void raise_floor(self, Node node) noexcept nogil
    cdef int heaviest(self, Node node) noexcept nogil
    cdef void _locate(self, Node node) noexcept nogil
    cdef void _leave(self, int k) noexcept nogil
    cdef bint _settle(self) noexcept nogil
    cdef int _most_violated(self, double ssr) noexcept nogil
