/* The functions of `functions.py`, on all lanes at once. */

#define ONE (ZERO + 1)
#define WIDE(x) ((x) - ZERO) /* a double in every lane, at no cost */
#define FLAT(array) ((double *)(array))

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
/* glibc has vector forms of these, but declares them only under -ffast-math. */
__attribute__((simd("notinbranch"))) double log(double), exp(double);
#endif

INLINE lanes choose(lanes condition, lanes a, lanes b) { return pick(condition != 0, a, b); }
INLINE lanes is_less(lanes a, lanes b) { return pick(a < b, ONE, ZERO); }
INLINE lanes is_at_most(lanes a, lanes b) { return pick(a <= b, ONE, ZERO); }
INLINE lanes is_equal(lanes a, lanes b) { return pick(a == b, ONE, ZERO); }

INLINE lanes square_root(lanes x) {
  double roots[LANES];
  EACH(l, LANES) roots[l] = sqrt(x[l]);
  return lanes_of(roots);
}
