/* Sparse triangular solves with a matrix of its own in each lane, on one chunk of each row. */

typedef struct {
  int64_t rows, private_rows, chunks, chunk;
  const int32_t *start, *column;
  const lanes *lower, *inverse_pivot; /* L by rows, in the private columns only; and 1/D */
} Factor;

#define AT(field, row) field[(row) * f->chunks + f->chunk]

INLINE lanes row_sum(const Factor *f, int64_t i, const lanes *x) {
  lanes even = ZERO, odd = ZERO;
  int64_t n = f->start[i];
  for (; n + 1 < f->start[i + 1]; n += 2) {
    even += f->lower[n] * AT(x, f->column[n]);
    odd += f->lower[n + 1] * AT(x, f->column[n + 1]);
  }
  if (n < f->start[i + 1]) even += f->lower[n] * AT(x, f->column[n]);
  return even + odd;
}

void forward(const Factor *f, const lanes *load, lanes *x, lanes *rest) {
  FOR(i, f->private_rows) AT(x, i) = AT(load, i) - row_sum(f, i, x);
  FOR(i, f->rows - f->private_rows) AT(rest, i) = -row_sum(f, f->private_rows + i, x);
}

void backward(const Factor *f, lanes *x, const lanes *rest) {
  FOR(i, f->private_rows) AT(x, i) *= f->inverse_pivot[i];
  for (int64_t i = f->rows - 1; i >= 0; i--) {
    const lanes known = i < f->private_rows ? AT(x, i) : AT(rest, i - f->private_rows);
    for (int64_t n = f->start[i + 1] - 1; n >= f->start[i]; n--)
      AT(x, f->column[n]) -= f->lower[n] * known;
  }
}
