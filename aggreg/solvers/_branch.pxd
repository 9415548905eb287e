cimport cython

from aggreg.solvers._cone cimport Cone
from aggreg.solvers._node cimport Node
from aggreg.solvers._relax cimport Relaxation
from aggreg.solvers._scan cimport Scanner
from aggreg.solvers._task cimport Task
from aggreg.solvers._certificate cimport Certificate


@cython.final
cdef class Level:
    cdef Task task
    cdef Scanner scanner
    cdef Certificate certificate
    cdef Cone cone
    cdef Node node
    cdef Relaxation relaxation
    cdef Level below
    cdef double allowance, due
    cdef bint stale, branched

    cdef void begin(self, double budget) noexcept nogil
    cdef void _visit(self, double allowance) noexcept nogil
    cdef bint _step(self) noexcept nogil
    cdef bint _refresh(self) noexcept nogil
    cdef bint _worth_scanning(self) noexcept nogil
    cdef bint _scan(self) noexcept nogil
    cdef bint _worth_relaxing(self) noexcept nogil
    cdef void _relax_and_branch(self) noexcept nogil
    cdef double _relax(self) noexcept nogil
    cdef void _relax_without_loose(self, Node parent, Relaxation guide) noexcept nogil
    cdef void _fix(self) noexcept nogil
    cdef int _choose(self) noexcept nogil
    cdef void _branch(self, int j) noexcept nogil
    cdef void _split(self, int size) noexcept nogil
    cdef void _descend(self) noexcept nogil
    cdef void _drop(self, int j) noexcept nogil
