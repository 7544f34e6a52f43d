/* Every kernel works on LANES numbers at once: neighbouring levels in the horizontal terms, and
   neighbouring columns in the vertical step. `lanes` fills one of the machine's vector registers.
   Sizes, tables and constants in capitals come from `library.py`. */
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));

#define INLINE static inline __attribute__((always_inline))
#define ZERO ((lanes){0})
#define FOR(i, n) for (int64_t i = 0; i < (n); i++)
#define EACH(i, n) _Pragma("GCC unroll 128") for (int i = 0; i < (n); i++)

/* The kernels jump about within a cell or block, which hides their progress from the hardware's
   prefetcher. So they also touch what comes next, in strict order of address: only that reaches
   the memory's full speed. This is safe on any address. */
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)

INLINE lanes lanes_of(const double x[LANES]) {
#if LANES == 8
  return (lanes){x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]};
#else
  return (lanes){x[0], x[1], x[2], x[3]};
#endif
}

/* Each lane gets the value of the one `shift` further on, or `fill` if there is none. */
INLINE lanes shifted(lanes x, int shift, double fill) {
  double y[LANES];
  EACH(l, LANES) y[l] = l + shift < 0 || l + shift >= LANES ? fill : x[l + shift];
  return lanes_of(y);
}

INLINE double lane_sum(lanes x) {
  double sum = 0;
  EACH(l, LANES) sum += x[l];
  return sum;
}
