/* Sparse triangular solves with a matrix of its own for each of MODES modes, on one chunk of each
   row. The factors are in single precision unless IS_DOUBLE, since reading them takes the time. */

#if IS_DOUBLE
typedef double entry;
#else
typedef float entry;
#endif
typedef double modes __attribute__((vector_size(8 * MODES), aligned(8)));
typedef entry entries __attribute__((vector_size(sizeof(entry) * MODES), aligned(sizeof(entry))));

typedef struct {
  int64_t rows, private_rows, chunks, chunk;
  const int32_t *start, *column;
  const entries *lower; /* L by rows, in the private columns only */
  const modes *inverse_pivot;
} Factor;

#define AT(field, row) field[(row) * f->chunks + f->chunk]

INLINE modes lower(const Factor *f, int64_t n) {
  return __builtin_convertvector(f->lower[n], modes);
}

INLINE modes row_sum(const Factor *f, int64_t i, const modes *x) {
  modes even = {0}, odd = {0};
  int64_t n = f->start[i];
  for (; n + 1 < f->start[i + 1]; n += 2) {
    even += lower(f, n) * AT(x, f->column[n]);
    odd += lower(f, n + 1) * AT(x, f->column[n + 1]);
  }
  if (n < f->start[i + 1]) even += lower(f, n) * AT(x, f->column[n]);
  return even + odd;
}

void forward(const Factor *f, const modes *load, modes *x, modes *rest) {
  FOR(i, f->private_rows) AT(x, i) = AT(load, i) - row_sum(f, i, x);
  FOR(i, f->rows - f->private_rows) AT(rest, i) = -row_sum(f, f->private_rows + i, x);
}

void backward(const Factor *f, modes *x, const modes *rest) {
  FOR(i, f->private_rows) AT(x, i) *= f->inverse_pivot[i];
  for (int64_t i = f->rows - 1; i >= 0; i--) {
    const modes known = i < f->private_rows ? AT(x, i) : AT(rest, i - f->private_rows);
    for (int64_t n = f->start[i + 1] - 1; n >= f->start[i]; n--)
      AT(x, f->column[n]) -= lower(f, n) * known;
  }
}
