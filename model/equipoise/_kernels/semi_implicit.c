/* The sums of `_stepping/semi_implicit.py`, each in one pass. An output may be an input too. */

/* The explicit result, and the right side for y. */
void predict(int64_t count, double part, double span, const lanes *start, const lanes *stage,
             const lanes *rate, lanes *out, lanes *right) {
  FOR(i, count) {
    const lanes before = start[i], change = span * rate[i];
    right[i] = (1 + part) * (before - stage[i]) - change;
    out[i] = before - change;
  }
}

/* Take a force from both y and the result. */
void subtract(int64_t count, const lanes *force, lanes *y, lanes *out) {
  FOR(i, count) y[i] -= force[i], out[i] -= force[i];
}
