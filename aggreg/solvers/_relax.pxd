cimport cython

from aggreg.solvers._node cimport Node
from aggreg.solvers._task cimport Task
from aggreg.solvers._certificate cimport Certificate


@cython.final
cdef class Relaxation:
    cdef Task task
    cdef Certificate certificate
    cdef double *inverse
    cdef double *spread
    cdef double *weights
    cdef double *drift
    cdef double *slopes
    cdef double *curves
    cdef double value, price, size, share
    cdef bint known

    cdef void start(self, Node node) noexcept nogil
    cdef void drop(self, int j, int size) noexcept nogil
    cdef int size_to_split(self, Node node, double lack) noexcept nogil
    cdef void inherit(self, Relaxation parent, int size) noexcept nogil
    cdef void force(self, int j, int size) noexcept nogil
    cdef double improve(self, Node node) noexcept nogil
    cdef bint settle(self, Node node, bint regardless) noexcept nogil
    cdef void _propose(self, Node node) noexcept nogil
    cdef bint is_loose(self, int j) noexcept nogil
    cdef int loosest(self, Node node) noexcept nogil
    cdef int most_wanted(self, Node node) noexcept nogil
    cdef void _remove(self, int j, int size) noexcept nogil
    cdef void _set(self, int j, int size, double slope, double curve, bint pinned) noexcept nogil
    cdef void _reprice(self, Node node) noexcept nogil
    cdef void _step(self, int j, int size, double barrier) noexcept nogil
    cdef double _needed(self, Node node) noexcept nogil
