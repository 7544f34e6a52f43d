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

/* For each row, the largest weight × |a| over the levels. */
void row_maxima(int64_t rows, int64_t chunks, const lanes *weight, const lanes *a,
                double *restrict out) {
  FOR(row, rows) {
    lanes largest = ZERO;
    FOR(k, chunks) largest = greatest(magnitude(weight[k] * a[row * chunks + k]), largest);
    EACH(pass, LOG2_LANES) largest = greatest(largest, shifted(largest, 1 << pass, 0));
    out[row] = largest[0];
  }
}

/* The straight path from `old` by unit × x: its end, its middle and its standard deviation. */
void path(int64_t rows, int64_t chunks, const lanes *unit, const lanes *x, const lanes *old,
          lanes *end, lanes *middle, lanes *spread) {
  FOR(row, rows) FOR(k, chunks) {
    const int64_t i = row * chunks + k;
    const lanes change = unit[k] * x[i];
    end[i] = old[i] + change, middle[i] = old[i] + change / 2, spread[i] = change * sqrt(1.0 / 12);
  }
}

/* out = a_weight × a + b_weight × b, with weights for each level */
void blend(int64_t rows, int64_t chunks, const lanes *a_weight, const lanes *a, const lanes *b_weight,
           const lanes *b, lanes *out) {
  FOR(row, rows) FOR(k, chunks)
    out[row * chunks + k] = a_weight[k] * a[row * chunks + k] + b_weight[k] * b[row * chunks + k];
}
