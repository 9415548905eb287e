# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The compiled twin of _vectors.py, which says what each function does."""

from cpython.buffer cimport PyBUF_C_CONTIGUOUS, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, fabs, hypot
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memmove, memset

cdef extern from "_dispatch.h" nogil:
    ctypedef struct Loops:
        double (*dot)(double *, double *, int) noexcept nogil
        void (*dots)(double *, double *, double *, int, int) noexcept nogil
        void (*combine)(double *, double *, int, int, double *, double) noexcept nogil
        void (*add)(double *, double *, double, int) noexcept nogil
        void (*add_squares)(double *, double *, double, int) noexcept nogil
        void (*assign)(double *, double *, double, int) noexcept nogil
        void (*column)(double *, int, int, double *, int, double *, int) noexcept nogil
        void (*update)(double *, double *, int, double *, int, double *, int) noexcept nogil
        bint (*may_hold_pair)(double *, int, int, double *, double, double *) noexcept nogil
        void (*remaining)(double *, double *, double *, double, int) noexcept nogil

    const Loops *loops_for(int level)
    int padded(int count)
    size_t place(int i, int j)
    size_t matrix_numbers(int size)

_LEVELS = ("baseline", "avx2", "avx512")
cdef const Loops *loops


def instruction_sets():
    return [name for level, name in enumerate(_LEVELS) if loops_for(level) != NULL]


def use_instructions(name):
    global loops
    loops = loops_for(instruction_sets().index(name))


use_instructions(instruction_sets().pop())


cdef class Memory:
    def __dealloc__(self):
        cdef void *block
        while self._blocks != NULL:
            block, self._blocks = self._blocks, (<void **>self._blocks)[0]
            free(block)

    cdef void *_reserve(self, size_t size) except NULL:
        # Each block begins with the address of the one before, and its contents start on a cache line.
        cdef void **block = <void **>malloc(size + 192)
        if block == NULL:
            raise MemoryError
        block[0], self._blocks = self._blocks, block
        return <void *>((<size_t>block + 72) & ~<size_t>63)

    cdef double *numbers(self, Py_ssize_t count) except NULL:
        return <double *>memset(self._reserve(8 * count), 0, 8 * count + 64)

    cdef double *rows(self, Py_ssize_t count, int stride) except NULL:
        return <double *>self._reserve(8 * count * stride)

    cdef double *matrix(self, int size) except NULL:
        return <double *>self._reserve(8 * matrix_numbers(size))

    cdef int *integers(self, Py_ssize_t count) except NULL:
        return <int *>memset(self._reserve(sizeof(int) * count), 0, sizeof(int) * count)


cdef double *numbers_of(object array) except NULL:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef double *numbers = <double *>view.buf
    cdef bint doubles = view.itemsize == sizeof(double)
    PyBuffer_Release(&view)
    if not doubles:
        raise TypeError("The kernel needs arrays of doubles.")
    return numbers


cdef void copy(double *target, double *source, int count) noexcept nogil:
    memmove(target, source, 8 * padded(count))


cdef double dot(double *a, double *b, int count) noexcept nogil:
    return loops.dot(a, b, count)


cdef void add(double *target, double *source, double times, int count) noexcept nogil:
    loops.add(target, source, times, count)


cdef void add_squares(double *target, double *source, double times, int count) noexcept nogil:
    loops.add_squares(target, source, times, count)


cdef void remaining(double *out, double *lengths, double *pivot, double times, int count) noexcept nogil:
    loops.remaining(out, lengths, pivot, times, count)


cdef void transpose(double *target, int stride, double *rows, int length, double *scales, int size, int start,
                    int count) noexcept nogil:
    cdef Py_ssize_t i, j
    for j in range(padded(size)):
        for i in range(count):
            target[i * stride + j] = rows[j * length + start + i] * scales[j] if j < size else 0


cdef void clear(double *matrix, int size) noexcept nogil:
    memset(matrix, 0, 8 * matrix_numbers(size))


cdef void assign(double *target, double *source, double times, int size) noexcept nogil:
    loops.assign(target, source, times, size)


cdef void diagonal(double *out, double *matrix, int size) noexcept nogil:
    cdef int j
    for j in range(size):
        out[j] = matrix[place(j, j)]


cdef void add_diagonal(double *matrix, double *values, double times, double constant, int size) noexcept nogil:
    cdef int j
    for j in range(size):
        matrix[place(j, j)] += times * values[j] + constant


cdef void remove(double *matrix, int j, int size) noexcept nogil:
    cdef int i, last = size - 1
    if j == last:
        return
    for i in range(0, j & ~7, 8):
        memcpy(matrix + place(j, i), matrix + place(last, i), 64)
    for i in range(j & ~7, j):
        matrix[place(j, i)] = matrix[place(last, i)]
    for i in range(j + 1, last):
        matrix[place(i, j)] = matrix[place(last, i)]
    matrix[place(j, j)] = matrix[place(last, last)]


cdef void column(double *matrix, int j, int size, double *rows, int stride, double *scales, int rank) noexcept nogil:
    loops.column(matrix, j, size, rows, stride, scales, rank)


cdef void update(double *target, double *source, int size, double *rows, int stride, double *scales,
                 int rank) noexcept nogil:
    loops.update(target, source, size, rows, stride, scales, rank)


cdef int next_pair(double *matrix, int size, double *pivot, double times, double *lengths, int start) noexcept nogil:
    cdef int i = start // size if start else 0, j = start - i * size
    cdef double cross
    while i < size:
        if not (i & 7 or j or loops.may_hold_pair(matrix, i, size, pivot, times, lengths)):
            i += 8
            continue
        while j < i:
            cross = matrix[place(i, j)] + times * pivot[i] * pivot[j]
            if cross * cross >= lengths[i] * lengths[j]:
                return i * size + j
            j += 1
        i, j = i + 1, 0
    return -1


cdef void rescale(double *vector, double times, int count) noexcept nogil:
    cdef int i
    for i in range(count):
        vector[i] *= times


cdef void project(double *vector, double *basis, int count, int length, double *loadings) noexcept nogil:
    loops.dots(loadings, vector, basis, count, length)
    loops.combine(vector, basis, count, length, loadings, -1)


cdef void combine(double *vector, double *basis, int count, int length, double *loadings) noexcept nogil:
    loops.combine(vector, basis, count, length, loadings, 1)


cdef void solve_triangle(double *upper, int stride, int size, double *vector, bint transposed) noexcept nogil:
    cdef int i, k
    cdef double *entries
    cdef double value
    if transposed:
        for k in range(size):
            entries = row(upper, k, stride)
            value = vector[k] - loops.dot(entries, vector, k & ~7)
            for i in range(k & ~7, k):
                value -= entries[i] * vector[i]
            vector[k] = value / entries[k]
        return
    for k in range(size - 1, -1, -1):
        entries = row(upper, k, stride)
        vector[k] = value = vector[k] / entries[k]
        loops.add(vector, entries, -value, k & ~7)
        for i in range(k & ~7, k):
            vector[i] -= value * entries[i]


cdef inline void rotate(double *a, double *b, double cosine, double sine) noexcept nogil:
    a[0], b[0] = cosine * a[0] + sine * b[0], cosine * b[0] - sine * a[0]


cdef void delete_column(double *upper, int stride, double *basis, int length, int size, int j) noexcept nogil:
    cdef int i, k
    cdef double *entries
    cdef double radius, cosine, sine
    for k in range(j, size - 1):
        memcpy(row(upper, k, stride), row(upper, k + 1, stride), 8 * (k + 2))
    for k in range(j, size - 1):
        entries = row(upper, k, stride) + k
        radius = hypot(entries[0], entries[1])
        cosine, sine = entries[0] / radius, entries[1] / radius
        for i in range(size - 1 - k):
            rotate(row(entries, i, stride), row(entries, i, stride) + 1, cosine, sine)
        entries = row(basis, k, length)
        for i in range(length):
            rotate(entries + i, entries + length + i, cosine, sine)


cdef int largest_excess(double *pulls, double shift, double *scales, double *tolls, bint either_sign,
                        int count) noexcept nogil:
    cdef int j, best = 0
    cdef double excess, most = -INFINITY
    for j in range(count):
        excess = (pulls[j] + shift) * scales[j]
        excess = (fabs(excess) if either_sign else excess) - tolls[j]
        if excess > most:
            best, most = j, excess
    return best
