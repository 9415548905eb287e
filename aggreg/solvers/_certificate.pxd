cimport cython

from aggreg.solvers._node cimport Node
from aggreg.solvers._task cimport Task


@cython.final
cdef class Certificate:
    cdef Task task
    cdef double *slopes
    cdef double *curves
    cdef double *gains
    cdef double *top
    cdef double bound, keep_above, drop_below
    cdef int smallest, largest

    cdef void weigh(self, Node node, double value) noexcept nogil
    cdef bint worth_certifying(self, Node node) noexcept nogil
    cdef bint certify(self, Node node) noexcept nogil
