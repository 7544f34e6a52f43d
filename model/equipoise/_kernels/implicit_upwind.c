/* The kernels of `_solvers/implicit_upwind.py`. They follow `limiter.c`, and use its words. */

/* Move from `w` to `excess` what would take more of a node's air in `dt` than it may lose. The
   limiter lets a cell lose `most` of its air in all, and `stable` is the stages' limit upward. */
void split_flux(const Limiter *l, const uint8_t *is_fast, double dt, double most, const lanes *stable,
                const lanes *rho, const lanes *new_rho, const lanes *u, lanes *w, lanes *excess) {
  const Cells *m = l->cells;
  lanes kept[NODES][m->chunks + 1];
  EACH(n, NODES) kept[n][0] = ZERO;
  FOR(cell, m->cells) if (is_fast[cell]) {
    FOR(k, m->chunks) {
      lanes density[NODES], mass = ZERO, leaving = ZERO;
      EACH(n, NODES) mass += l->area[cell][n] * (density[n] = smaller(rho[HERE(n)], new_rho[HERE(n)]));
      FACE_POINTS(c, side, j) leaving += larger(face_outflow(m, u, cell, k, c, side, j), ZERO);
      const lanes allowed = smaller(most - dt * leaving / mass, stable[cell * m->chunks + k]);
      EACH(n, NODES) {
        const lanes upward = larger(ceiling_of(m, w + HERE(n), k), ZERO) + larger(-w[HERE(n)], ZERO);
        kept[n][k + 1] = share(allowed * density[n], dt * upward * l->per_thickness[k]);
      }
    }
    FOR(k, m->chunks) EACH(n, NODES) {
      const bits is_rising = w[HERE(n)] > 0;
      const lanes explicit = w[HERE(n)] * UPSTREAM(kept[n]);
      excess[HERE(n)] = w[HERE(n)] - explicit, w[HERE(n)] = explicit;
    }
  }
}

/* Mix into each layer's air the new q of the layers that send it more. Elimination only adds terms
   that are not negative, so no round-off can make q so. */
void carry_excess(const Limiter *l, const uint8_t *is_fast, double dt, const double *rho,
                  const double *excess, double *restrict q) {
  const int64_t width = l->cells->chunks * LANES, top = l->levels - 1;
  const double *per_thickness = (const double *)l->per_thickness;
  double from_above[l->levels][NODES];
  FOR(cell, l->cells->cells) if (is_fast[cell]) {
    double own[NODES] = {0}, below[NODES] = {0}; /* own is 1 − from_above, of the layer below */
    FOR(j, l->levels) EACH(n, NODES) {
      const int64_t i = (cell * NODES + n) * width + j;
      const double rising = excess[i] > 0 ? dt * per_thickness[j] * excess[i] : 0;
      const double sinking = j < top && excess[i + 1] < 0 ? -dt * per_thickness[j] * excess[i + 1] : 0;
      const double held = rho[i] + rising * own[n], inverse = 1 / (held + sinking);
      if (rising + sinking > 0) q[i] = (rho[i] * q[i] + rising * below[n]) * inverse;
      below[n] = q[i], own[n] = held * inverse, from_above[j][n] = sinking * inverse;
    }
    for (int64_t j = top - 1; j >= 0; j--) EACH(n, NODES) {
      const int64_t i = (cell * NODES + n) * width + j;
      q[i] += from_above[j][n] * q[i + 1];
    }
  }
}
