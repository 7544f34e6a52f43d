/* The vector work of `_solvers/quasi_newton.py`. A history is `kept` vectors of `size` lanes. */

typedef float singles __attribute__((vector_size(4 * LANES), aligned(4)));

#define WIDENED(x) __builtin_convertvector(x, lanes)
#define NARROWED(x) __builtin_convertvector(x, singles)
#define STRIP 128 /* so that only a few streams are read at once */
#define STRIPS(first, count) \
  for (int64_t first = 0, count; count = size - first < STRIP ? size - first : STRIP, count > 0; first += STRIP)

INLINE void add_history(int64_t size, int64_t count, int64_t kept, const double *weights,
                        double sign, const singles *history, lanes *restrict sum) {
  FOR(n, kept) FOR(i, count) sum[i] += sign * weights[n] * WIDENED(history[n * size + i]);
}

void least_residual(int64_t size, int64_t kept, const double *weights, const singles *changes,
                    const lanes *f, lanes *out) {
  STRIPS(first, count) {
    FOR(i, count) out[first + i] = f[first + i];
    add_history(size, count, kept, weights, -1, changes + first, out + first);
  }
}

/* The step is rounded before it is taken, so that the history holds it exactly. */
void take_step(int64_t size, int64_t kept, const double *weights, singles *steps, int64_t slot,
               lanes *update, lanes *x) {
  STRIPS(first, count) {
    add_history(size, count, kept, weights, 1, steps + first, update + first);
    FOR(i, count) {
      const singles step = steps[slot * size + first + i] = NARROWED(-update[first + i]);
      x[first + i] += WIDENED(step);
    }
  }
}

/* Keep f − before. Its products with the history follow, and those of f, which end with f·f. */
void record_change(int64_t size, int64_t kept, singles *changes, int64_t slot, const lanes *before,
                   const lanes *f, double *with_change, double *with_f) {
  STRIPS(first, count) {
    lanes change[STRIP], square = ZERO;
    FOR(i, count) {
      changes[slot * size + first + i] = NARROWED(f[first + i] - before[first + i]);
      change[i] = WIDENED(changes[slot * size + first + i]);
      square += f[first + i] * f[first + i];
    }
    with_f[kept] += lane_sum(square);
    FOR(n, kept) {
      lanes a = ZERO, b = ZERO;
      FOR(i, count) {
        const lanes old = WIDENED(changes[n * size + first + i]);
        a += old * change[i], b += old * f[first + i];
      }
      with_change[n] += lane_sum(a), with_f[n] += lane_sum(b);
    }
  }
}
