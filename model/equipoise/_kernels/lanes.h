/* Every kernel works on LANES numbers at once: neighbouring levels in the horizontal terms, and
   neighbouring columns in the vertical step. `lanes` fills one of the machine's vector registers.
   Sizes, tables and constants in capitals come from `library.py`. */
#include <math.h>
#include <stdint.h>
#include <string.h>

/* With AVX-512, GCC 15 turns `flag ? a + b : b` on vectors into a masked sum, and takes the flag
   itself for the mask. Only the first lane is then added. */
#if __GNUC__ >= 15 && !defined(__clang__)
#pragma GCC optimize("no-tree-loop-if-convert")
#endif

typedef double lanes __attribute__((vector_size(8 * LANES), aligned(8)));
typedef int64_t bits __attribute__((vector_size(8 * LANES), aligned(8)));

#define LOG2_LANES (LANES == 8 ? 3 : LANES == 4 ? 2 : 1)
#define INLINE static inline __attribute__((always_inline))
#define ZERO ((lanes){0})
#define FOR(i, n) for (int64_t i = 0; i < (n); i++)
#define EACH(i, n) _Pragma("GCC unroll 128") for (int i = 0; i < (n); i++)
#define ROLLED(i, n) _Pragma("GCC unroll 1") for (int i = 0; i < (n); i++)

/* The kernels jump about within a cell or block, which hides their progress from the hardware's
   prefetcher. So they also touch what comes next, in strict order of address: only that reaches
   the memory's full speed. This is safe on any address. */
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)

/* What is not picked leaves no trace, even if it is not finite. */
INLINE lanes pick(bits is_true, lanes a, lanes b) {
  return (lanes)((is_true & (bits)a) | (~is_true & (bits)b));
}

INLINE lanes magnitude(lanes x) { return (lanes)((bits)x & INT64_MAX); }

/* As in NumPy, a NaN on either side is passed on. */
INLINE lanes greatest(lanes a, lanes b) { return pick((a > b) | (a != a), a, b); }
INLINE lanes least(lanes a, lanes b) { return pick((a < b) | (a != a), a, b); }

INLINE lanes lanes_of(const double x[LANES]) {
#if LANES == 8
  return (lanes){x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]};
#elif LANES == 4
  return (lanes){x[0], x[1], x[2], x[3]};
#else
  return (lanes){x[0], x[1]};
#endif
}

/* Each lane gets the value of the one `shift` further on, or `fill` if there is none. */
INLINE lanes shifted(lanes x, int shift, double fill) {
  double y[LANES];
  EACH(l, LANES) y[l] = l + shift < 0 || l + shift >= LANES ? fill : x[l + shift];
  return lanes_of(y);
}

/* Exchange the roles of the array's index and the lane, in registers. */
INLINE void transpose(lanes x[LANES]) {
  EACH(pass, LOG2_LANES) EACH(i, LANES) {
    const int far = 1 << pass;
    if (i & far) continue;
    const lanes a = x[i], b = x[i | far];
    double first[LANES], second[LANES];
    EACH(l, LANES) first[l] = l & far ? b[l ^ far] : a[l], second[l] = l & far ? b[l] : a[l ^ far];
    x[i] = lanes_of(first), x[i | far] = lanes_of(second);
  }
}

INLINE double lane_sum(lanes x) {
  double sum = 0;
  EACH(l, LANES) sum += x[l];
  return sum;
}
