/* Sums of whole fields. */

/* For each row, the sum over levels of weight × a × b. */
void row_products(int64_t rows, int64_t chunks, const lanes *weight, const lanes *a, const lanes *b,
                  double *restrict out) {
  FOR(row, rows) {
    lanes sum = ZERO;
    FOR(k, chunks) sum += weight[k] * a[row * chunks + k] * b[row * chunks + k];
    out[row] = lane_sum(sum);
  }
}

/* out = base + scale × (a + b) */
void advance(int64_t count, const lanes *base, double scale, const lanes *a, const lanes *b,
             lanes *out) {
  FOR(i, count) {
    PREFETCH(base + i + 64), PREFETCH(a + i + 64), PREFETCH(b + i + 64), PREFETCH(out + i + 64);
    out[i] = base[i] + scale * (a[i] + b[i]);
  }
}
