/* The search's inner loops, for one instruction set. _dispatch.h includes this once for each, having defined
 * WIDTH (the doubles in a register), TARGET (an attribute) and NAME (a suffix). _vectors.py says what each loop does.
 *
 * Every width does the same operations in the same order on each number, so all give the same bits.
 */

#if WIDTH > 1
typedef double NAME(pack) __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef int64_t NAME(bits) __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
#define BITS(x) ((NAME(bits))(x))
#else
typedef double NAME(pack);
typedef int64_t NAME(bits);
#define BITS(x) bits_of(x)
#endif
#define PACK NAME(pack)
#define AT(pointer) (*(PACK *)(pointer))

TARGET static double NAME(dot)(const double *a, const double *b, int count) {
    PACK zero = {0}, sums[8 / WIDTH];
    for (int v = 0; v < 8 / WIDTH; v++) sums[v] = zero;
    for (int i = 0; i < count; i += 8)
        for (int v = 0; v < 8 / WIDTH; v++) sums[v] += AT(a + i + v * WIDTH) * AT(b + i + v * WIDTH);
    return sum_of_eight(sums);
}

/* Four rows at a time, so that one's additions need not wait for each other. */
TARGET static void NAME(dots)(double *out, const double *vector, const double *rows, int count, int length) {
    int k = 0;
    for (; k + 4 <= count; k += 4, rows += 4 * (size_t)length) {
        PACK zero = {0}, sums[4][8 / WIDTH];
        for (int r = 0; r < 4; r++)
            for (int v = 0; v < 8 / WIDTH; v++) sums[r][v] = zero;
        for (int i = 0; i < length; i += 8)
            for (int r = 0; r < 4; r++)
                for (int v = 0; v < 8 / WIDTH; v++)
                    sums[r][v] += AT(vector + i + v * WIDTH) * AT(rows + (size_t)r * length + i + v * WIDTH);
        for (int r = 0; r < 4; r++) out[k + r] = sum_of_eight(sums[r]);
    }
    for (; k < count; k++, rows += length) out[k] = NAME(dot)(vector, rows, length);
}

TARGET static void NAME(add)(double *target, const double *source, double times, int count) {
    for (int i = 0; i < padded(count); i += WIDTH) AT(target + i) += times * AT(source + i);
}

TARGET static void NAME(combine)(double *target, const double *rows, int count, int length, const double *weights,
                                 double times) {
    int k = 0;
    for (; k + 4 <= count; k += 4, rows += 4 * (size_t)length) {
        double scaled[4];
        for (int r = 0; r < 4; r++) scaled[r] = times * weights[k + r];
        for (int i = 0; i < length; i += WIDTH) {
            PACK sum = AT(target + i);
            for (int r = 0; r < 4; r++) sum += scaled[r] * AT(rows + (size_t)r * length + i);
            AT(target + i) = sum;
        }
    }
    for (; k < count; k++, rows += length) NAME(add)(target, rows, times * weights[k], length);
}

TARGET static void NAME(add_squares)(double *target, const double *source, double times, int count) {
    for (int i = 0; i < padded(count); i += WIDTH) AT(target + i) += times * AT(source + i) * AT(source + i);
}

TARGET static void NAME(assign)(double *target, const double *source, double times, int size) {
    for (size_t i = 0, end = matrix_numbers(size); i < end; i += WIDTH) AT(target + i) = times * AT(source + i);
}

TARGET static void NAME(column)(const double *matrix, int j, int size, double *rows, int stride, const double *scales,
                                int rank) {
    double *out = rows + (size_t)rank * stride;
    const double *across = matrix + place(j, 0);
    for (int i = 0; i <= j; i += 8, across += 64)
        for (int v = 0; v < 8; v += WIDTH) AT(out + i + v) = AT(across + v);
    for (int i = padded(j + 1); i < size; i += 8) {
        const double *down = matrix + place(i, j);
        for (int k = 0; k < 8; k++) out[i + k] = down[8 * k];
    }
    for (int i = j + 1; i < padded(j + 1); i++) out[i] = matrix[place(i, j)];
    for (int r = 0; r < rank; r++) {
        const double *row = rows + (size_t)r * stride;
        NAME(add)(out, row, scales[r] * row[j], size);
    }
    for (int i = size; i < padded(size); i++) out[i] = 0;
}

TARGET static void NAME(update)(double *target, const double *source, int size, const double *rows, int stride,
                                const double *scales, int rank) {
    for (int i = 0; i < size; i += 8)
        for (int j = 0; j <= i; j += 8, target += 64, source += 64)
            for (int v = 0; v < 8; v += WIDTH) {
                PACK tile[8];
                const double *row = rows;
                for (int k = 0; k < 8; k++) tile[k] = AT(source + 8 * k + v);
                for (int r = 0; r < rank; r++, row += stride) {
                    PACK right = scales[r] * AT(row + j + v);
                    for (int k = 0; k < 8; k++) tile[k] += row[i + k] * right;
                }
                for (int k = 0; k < 8; k++) AT(target + 8 * k + v) = tile[k];
            }
}

/* Whether rows i to i + 7 may hold a pair that next_pair wants. A sign bit survives only if every minor is positive. */
TARGET static int NAME(may_hold_pair)(const double *matrix, int i, int size, const double *pivot, double times,
                                      const double *lengths) {
    const double *tile = matrix + place(i, 0);
    NAME(bits) zero = {0}, signs = zero - 1;
    int64_t lanes[WIDTH], all = -1;
    double left[8], own[8];
    for (int k = 0; k < 8; k++) {
        left[k] = times * pivot[i + k];
        own[k] = i + k < size ? lengths[i + k] : 1e150;
    }
    for (int j = 0; j < i; j += 8, tile += 64)
        for (int v = 0; v < 8; v += WIDTH) {
            PACK right = AT(pivot + j + v), other = AT(lengths + j + v);
            for (int k = 0; k < 8; k++) {
                PACK cross = AT(tile + 8 * k + v) + left[k] * right;
                signs &= BITS(cross * cross - own[k] * other);
            }
        }
    for (int v = 0; v < 8; v += WIDTH) {
        PACK right = AT(pivot + i + v), other = AT(lengths + i + v);
        for (int k = v + 1; k < 8 && i + k < size; k++) {
            PACK cross = AT(tile + 8 * k + v) + left[k] * right;
            signs &= BITS(cross * cross - own[k] * other) | *(const NAME(bits) *)(FROM_DIAGONAL + 8 - k + v);
        }
    }
    memcpy(lanes, &signs, sizeof lanes);
    for (int v = 0; v < WIDTH; v++) all &= lanes[v];
    return all >= 0;
}

TARGET static void NAME(remaining)(double *out, const double *lengths, const double *pivot, double times, int count) {
    for (int i = 0; i < padded(count); i += WIDTH) {
        PACK left = AT(lengths + i) + times * AT(pivot + i) * AT(pivot + i);
        NAME(bits) kept = BITS(left) & ~(BITS(left) >> 63);
        memcpy(out + i, &kept, sizeof kept);
    }
}

static const Loops NAME(loops) = {
    NAME(dot),    NAME(dots),   NAME(add),    NAME(combine),       NAME(add_squares),
    NAME(assign), NAME(column), NAME(update), NAME(may_hold_pair), NAME(remaining),
};

#undef AT
#undef BITS
#undef NAME
#undef PACK
#undef TARGET
#undef WIDTH
