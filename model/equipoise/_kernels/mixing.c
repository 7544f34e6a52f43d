/* Implicit diffusion along the rows of a field, and sums over neighbouring rows. */

typedef struct {
  int64_t levels, width;
  const double *thickness, *inverse_gap;
} Layers;

/* LANES rows, with one in each lane. Spare lanes repeat the last row. */
INLINE void read_rows(const Layers *g, const lanes *field, int64_t first, int64_t count, lanes *to) {
  const int64_t chunks = g->width / LANES;
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) {
      PREFETCH(field + (first + LANES) * chunks + k * LANES + l);
      tile[l] = field[(first + (l < count ? l : count - 1)) * chunks + k];
    }
    transpose(tile);
    EACH(l, LANES) to[k * LANES + l] = tile[l];
  }
}

INLINE void write_rows(const Layers *g, const lanes *from, int64_t first, int64_t count, lanes *field) {
  const int64_t chunks = g->width / LANES;
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) tile[l] = k * LANES + l < g->levels ? from[k * LANES + l] : ZERO;
    transpose(tile);
    EACH(l, LANES) if (l < count) field[(first + l) * chunks + k] = tile[l];
  }
}

INLINE lanes read_ground(const double *values, int64_t first, int64_t count) {
  double some[LANES];
  EACH(l, LANES) some[l] = values ? values[first + (l < count ? l : count - 1)] : 0;
  return lanes_of(some);
}

/* Backward Euler for the change of x, from the flux that x has now and its conductance, both on
   the floors and the lid. `change` comes with the sources, and `mass` is over Δt. The elimination
   goes down, and every pivot is a sum of positive numbers, so any stiffness is harmless. */
INLINE void solve(int64_t levels, const lanes *mass, const lanes *conductance, lanes *flux,
                  lanes *change, int holds_lowest) {
  lanes share[levels], pull = conductance[levels], inflow = -flux[levels];
  for (int64_t j = levels - 1; j >= 0; j--) {
    const lanes inertia = mass[j] + pull, per_pivot = 1 / (inertia + conductance[j]);
    const lanes gain = change[j] + inflow + flux[j];
    change[j] = gain * per_pivot, share[j] = conductance[j] * per_pivot;
    pull = share[j] * inertia, inflow = share[j] * gain - flux[j];
  }
  if (holds_lowest) change[0] = ZERO;
  flux[0] -= conductance[0] * change[0];
  for (int64_t j = 1; j < levels; j++) {
    change[j] += share[j] * change[j - 1];
    flux[j] -= conductance[j] * (change[j] - change[j - 1]);
  }
}

/* ρ ∂x/∂t = −outflow − ∂F/∂z in the layers, with F = given − weight ∂x/∂z on the floors, and
   F = supply − exchange x on the ground. Any of those five may be missing. */
void mix_layers(const Layers *g, int64_t rows, double dt, double lowest, const lanes *rho,
                const lanes *weight, const lanes *given, const lanes *outflow, const double *supply,
                const double *exchange, lanes *field, lanes *fluxes) {
  const int64_t n = g->levels, size = g->width + 1;
  lanes x[size], mass[size], conductance[size], flux[size], change[size];
  for (int64_t first = 0; first < rows; first += LANES) {
    const int64_t count = rows - first;
    read_rows(g, field, first, count, x), read_rows(g, rho, first, count, mass);
    if (weight) read_rows(g, weight, first, count, conductance);
    if (given) read_rows(g, given, first, count, flux);
    if (outflow) read_rows(g, outflow, first, count, change);
    FOR(j, n) {
      mass[j] *= g->thickness[j] / dt;
      change[j] = outflow ? -g->thickness[j] * change[j] : ZERO;
      conductance[j] = weight ? conductance[j] * g->inverse_gap[j] : ZERO;
      if (j) flux[j] = (given ? flux[j] : ZERO) - conductance[j] * (x[j] - x[j - 1]);
    }
    conductance[0] = read_ground(exchange, first, count);
    flux[0] = read_ground(supply, first, count) - conductance[0] * x[0];
    conductance[n] = flux[n] = ZERO;
    solve(n, mass, conductance, flux, change, 0);
    FOR(j, n) x[j] = greatest(x[j] + change[j], ZERO + lowest);
    write_rows(g, x, first, count, field), write_rows(g, flux, first, count, fluxes);
  }
}

/* The same for w, with the flux −2 weight ∂w/∂z in the layers. It stays as it is on the ground. */
void mix_floors(const Layers *g, int64_t rows, double dt, const lanes *rho, const lanes *weight,
                const lanes *outflow, lanes *field) {
  const int64_t n = g->levels, size = g->width + 1;
  lanes w[size], mass[size], conductance[size], flux[size], change[size];
  for (int64_t first = 0; first < rows; first += LANES) {
    const int64_t count = rows - first;
    read_rows(g, field, first, count, w), read_rows(g, rho, first, count, mass);
    read_rows(g, weight, first, count, conductance + 1), read_rows(g, outflow, first, count, change);
    w[n] = conductance[0] = flux[0] = ZERO;
    for (int64_t j = n - 1; j >= 0; j--) {
      conductance[j + 1] *= 2 / g->thickness[j];
      flux[j + 1] = -conductance[j + 1] * (w[j + 1] - w[j]);
      change[j] *= -1 / g->inverse_gap[j];
      mass[j] *= g->thickness[j] / (2 * dt);
      if (j) mass[j] += mass[j - 1] * (g->thickness[j - 1] / (2 * dt));
    }
    solve(n, mass, conductance, flux, change, 1);
    FOR(j, n) w[j] += change[j];
    write_rows(g, w, first, count, field);
  }
}

/* A sparse matrix, stored by rows, times a field. */
void carry(int64_t rows, int64_t chunks, const int64_t *starts, const int64_t *columns,
           const double *weights, const lanes *restrict field, lanes *restrict out) {
  FOR(row, rows) FOR(k, chunks) {
    lanes sum = ZERO;
    for (int64_t n = starts[row]; n < starts[row + 1]; n++)
      sum += weights[n] * field[columns[n] * chunks + k];
    out[row * chunks + k] = sum;
  }
}
