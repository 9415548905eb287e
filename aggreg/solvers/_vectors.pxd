cdef class Memory:
    cdef void *_blocks
    cdef void *_reserve(self, size_t size) except NULL
    cdef double *numbers(self, Py_ssize_t count) except NULL
    cdef double *rows(self, Py_ssize_t count, int stride) except NULL
    cdef double *matrix(self, int size) except NULL
    cdef int *integers(self, Py_ssize_t count) except NULL

cdef double *numbers_of(object array) except NULL

cdef inline double *row(double *rows, Py_ssize_t index, int stride) noexcept nogil:
    return rows + index * stride

cdef void copy(double *target, double *source, int count) noexcept nogil
cdef double dot(double *a, double *b, int count) noexcept nogil
cdef void add(double *target, double *source, double times, int count) noexcept nogil
cdef void add_squares(double *target, double *source, double times, int count) noexcept nogil
cdef void remaining(double *out, double *lengths, double *pivot, double times, int count) noexcept nogil
cdef void transpose(double *target, int stride, double *rows, int length, double *scales, int size, int start,
                    int count) noexcept nogil
cdef void clear(double *matrix, int size) noexcept nogil
cdef void assign(double *target, double *source, double times, int size) noexcept nogil
cdef void diagonal(double *out, double *matrix, int size) noexcept nogil
cdef void add_diagonal(double *matrix, double *values, double times, double constant, int size) noexcept nogil
cdef void remove(double *matrix, int j, int size) noexcept nogil
cdef void column(double *matrix, int j, int size, double *rows, int stride, double *scales, int rank) noexcept nogil
cdef void update(double *target, double *source, int size, double *rows, int stride, double *scales,
                 int rank) noexcept nogil
cdef int next_pair(double *matrix, int size, double *pivot, double times, double *lengths, int start) noexcept nogil
cdef void rescale(double *vector, double times, int count) noexcept nogil
cdef void project(double *vector, double *basis, int count, int length, double *loadings) noexcept nogil
cdef void combine(double *vector, double *basis, int count, int length, double *loadings) noexcept nogil
cdef void solve_triangle(double *upper, int stride, int size, double *vector, bint transposed) noexcept nogil
cdef void delete_column(double *upper, int stride, double *basis, int length, int size, int j) noexcept nogil
cdef int largest_excess(double *pulls, double shift, double *scales, double *tolls, bint either_sign,
                        int count) noexcept nogil
