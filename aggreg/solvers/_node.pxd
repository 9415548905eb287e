cimport cython

from aggreg.solvers._task cimport Task


@cython.final
cdef class Node:
    cdef Task task
    cdef double *gram
    cdef double *cross
    cdef double *lengths
    cdef int *names
    cdef int free, forced, smallest, largest
    cdef double ssr, first_ssr, floor, bound

    cdef void hand_back(self) noexcept nogil
    cdef bint narrow(self) noexcept nogil
    cdef void inherit(self, Node parent) noexcept nogil
    cdef void duplicate(self, Node parent) noexcept nogil
    cdef bint rebuild(self, int count) noexcept nogil
    cdef void drop(self, int j) noexcept nogil
    cdef void force(self, Node parent, int j) noexcept nogil
    cdef int faint(self) noexcept nogil
    cdef bint spanned(self, int j) noexcept nogil
    cdef int best_single(self) noexcept nogil
