cimport cython

from aggreg.solvers._node cimport Node
from aggreg.solvers._task cimport Task


@cython.final
cdef class Scanner:
    cdef Task task
    cdef double *lengths
    cdef double *left

    cdef void singles(self, Node node) noexcept nogil
    cdef void pairs(self, Node node) noexcept nogil
    cdef int triples(self, Node node, double allowance) noexcept nogil
    cdef void _offer_pairs(self, Node node, double *matrix, int size, double *pivot, double times,
                           int place) noexcept nogil
