/* The implicit part of vertical advection: see `_solvers/rise.py`. */

/* out = stage + x, where x + ∂(reach × x upstream)/∂z = out − stage. Place j lies between the
   bounds j and j + 1, and `reach` is how far air passes through the lower one, in metres.
   Unless it `is_flux`, as it is for all but u, the term is reach × ∂x/∂z. */
void spread(int64_t rows, int64_t levels, int64_t width, int64_t is_flux, const double *size,
            const double *reach, const double *stage, double *out, double *restrict scratch) {
  double *x = scratch, *upper = scratch + levels;
  for (; rows--; reach += width, stage += width, out += width) {
    bits moves = {0};
    FOR(k, width / LANES) moves |= ((const lanes *)reach)[k] != 0;
    if (!lane_sum(pick(moves, ZERO + 1, ZERO))) continue;
    int64_t first = 0, last = levels - 1;
    while (!reach[first + 1]) first++;
    while (!reach[last]) last--;
    double upper_below = 0, x_below = 0;
    for (int64_t j = first; j <= last; j++) {
      const double floor = reach[j], ceiling = j < last ? reach[j + 1] : 0;
      const double from_below = floor > 0 ? floor : 0, from_above = ceiling < 0 ? -ceiling : 0;
      const double diagonal = size[j] + from_below + from_above + is_flux * (ceiling - floor);
      const double inverse = 1 / (diagonal - from_below * upper_below);
      x_below = x[j] = (size[j] * (out[j] - stage[j]) + from_below * x_below) * inverse;
      upper_below = upper[j] = from_above * inverse;
    }
    for (int64_t j = last; j >= first; j--) {
      if (j < last) x[j] += upper[j] * x[j + 1];
      out[j] = stage[j] + x[j];
    }
  }
}

/* What is beyond each bound's limit, times `span`. With `is_staggered` the bounds are the layers'
   middles, each under the interface of its index. */
void excess(int64_t rows, int64_t width, int64_t is_staggered, double span, const double *limit,
            const double *speed, double *restrict reach) {
  for (; rows--; speed += width, reach += width) {
    reach[0] = 0;
    for (int64_t j = 1; j < width; j++) {
      const double w = is_staggered ? (speed[j - 1] + speed[j]) / 2 : speed[j];
      const double beyond = fabs(w) - limit[j];
      reach[j] = span * copysign(beyond > 0 ? beyond : 0, w);
    }
  }
}
