/* The column part of the implicit step's Helmholtz operator: a symmetric tridiagonal matrix in
   each row of a field. coupling[i] joins layers i − 1 and i, and is zero at the ground. */

typedef const double *restrict Input;

/* y = T x + weight × other */
void multiply(int64_t size, Input diagonal, Input coupling, Input x, Input weight, Input other,
              double *restrict y) {
  y[0] = diagonal[0] * x[0] + coupling[1] * x[1] + weight[0] * other[0];
  for (int64_t i = 1; i < size - 1; i++)
    y[i] = diagonal[i] * x[i] + coupling[i] * x[i - 1] + coupling[i + 1] * x[i + 1] +
           weight[i] * other[i];
  const int64_t last = size - 1;
  y[last] = diagonal[last] * x[last] + coupling[last] * x[last - 1] + weight[last] * other[last];
}

/* Solve with the factors L D Lᵀ. LANES columns take turns, to hide the latency of each sweep. */
INLINE void sweeps(int count, int64_t width, Input inverse_pivot, Input lower, Input b,
                   double *restrict x) {
  double last[LANES] = {0};
  FOR(j, width) {
    PREFETCH(b + LANES * (width + j)), PREFETCH(lower + LANES * (width + j));
    EACH(l, count) x[l * width + j] = last[l] = b[l * width + j] - lower[l * width + j] * last[l];
  }
  EACH(l, count) last[l] = 0;
  for (int64_t j = width - 1; j >= 0; j--) {
    const int64_t ahead = LANES * (2 * width - 1 - j);
    PREFETCH(inverse_pivot + ahead), PREFETCH(x + ahead);
    EACH(l, count) {
      const int64_t at = l * width + j;
      x[at] = inverse_pivot[at] * x[at] - last[l];
      last[l] = lower[at] * x[at];
    }
  }
}

void solve(int64_t columns, int64_t width, Input inverse_pivot, Input lower, Input b, double *x) {
  int64_t at = 0;
  for (; at + LANES * width <= columns * width; at += LANES * width)
    sweeps(LANES, width, inverse_pivot + at, lower + at, b + at, x + at);
  for (; at < columns * width; at += width)
    sweeps(1, width, inverse_pivot + at, lower + at, b + at, x + at);
}
