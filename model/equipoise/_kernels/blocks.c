/* One two-dimensional sparse matrix of P × P blocks, applied to all levels at once. */

#if IS_SINGLE
typedef float real;
#else
typedef double real;
#endif
typedef real reals __attribute__((vector_size(sizeof(real) * CHUNK), aligned(sizeof(real))));

typedef struct {
  int64_t rows, chunks;
  const int32_t *start, *column;
  const real (*block)[P][P];
} Matrix;

/* y[i] = D[i] x[i] + Σ A[i][j] z[j] for `width` chunks of levels, which stay in registers.
   No x stands for zero, and no D for the identity. `ahead` is the way that i moves, 1 or −1. */
INLINE void block_row(const Matrix *a, int64_t i, int ahead, int64_t chunk, int width,
                      const real (*diagonal)[P][P], const reals *x, const reals *z, reals *y) {
  const int64_t stride = a->chunks, here = i * P * stride + chunk;
  reals sum[P][4] = {0};
  EACH(r, P) EACH(k, width) {
    if (x && x != y) PREFETCH(x + here + (8 * ahead * P + r) * stride + k);
    PREFETCH(y + here + (8 * ahead * P + r) * stride + k);
  }
  if (diagonal) {
    EACH(c, P) EACH(r, P) EACH(k, width) sum[r][k] += diagonal[i][r][c] * x[here + c * stride + k];
  } else if (x) {
    EACH(r, P) EACH(k, width) sum[r][k] = x[here + r * stride + k];
  }
  for (int64_t n = a->start[i]; n < a->start[i + 1]; n++) {
    EACH(line, ((int)sizeof(*a->block) + 63) / 64) PREFETCH((char *)a->block[n + 64 * ahead] + 64 * line);
    const reals *there = z + a->column[n] * P * stride + chunk;
    EACH(c, P) EACH(r, P) EACH(k, width) sum[r][k] += a->block[n][r][c] * there[c * stride + k];
  }
  EACH(r, P) EACH(k, width) y[here + r * stride + k] = sum[r][k];
}

INLINE void whole_row(const Matrix *a, int64_t i, int ahead, const real (*diagonal)[P][P],
                      const reals *x, const reals *z, reals *y) {
  int64_t k = 0;
  for (; k + 4 <= a->chunks; k += 4) block_row(a, i, ahead, k, 4, diagonal, x, z, y);
  for (; k + 2 <= a->chunks; k += 2) block_row(a, i, ahead, k, 2, diagonal, x, z, y);
  if (k < a->chunks) block_row(a, i, ahead, k, 1, diagonal, x, z, y);
}

/* y = x + A z, first row first. With z = y and A strictly lower, this is a forward solve. */
void sweep_down(const Matrix *a, const reals *x, const reals *z, reals *y) {
  FOR(i, a->rows) whole_row(a, i, 1, 0, x, z, y);
}

/* y = D x + A y + B z, last row first: a backward solve, with known values z beyond its end. */
void sweep_up(const Matrix *a, const real (*diagonal)[P][P], const Matrix *b, const reals *x,
              const reals *z, reals *y) {
  for (int64_t i = a->rows - 1; i >= 0; i--) {
    whole_row(a, i, -1, diagonal, x, y, y);
    if (b->start[i] < b->start[i + 1]) whole_row(b, i, -1, 0, y, z, y);
  }
}
