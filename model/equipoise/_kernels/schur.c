/* The approximate Jacobians of `_solvers/jacobian.py`, and their reduction to one equation for Θ′.
   The coefficients are worked out block by block at each use: that is faster than reading them. */

/* Time-centred values, in layers and (with the suffix _i) on interfaces, where the ends hold 0.
   Over terrain, ρ and Θ there include the conductance, since they multiply w′ in the fluxes. */
typedef struct {
  lanes rho, inverse_rho, rho_theta, exner, theta, rho_i, rho_theta_i, theta_i, exner_jump;
  lanes conductance[HAS_GROUND];
} Centred;

INLINE void centre(const Columns *g, int64_t b, Block old, Block new, Centred *restrict c) {
  LAYERS(j) {
    prefetch_next(g, old, 4, j);
    c[j].rho = (old.rho[j] + new.rho[j]) / 2;
    c[j].rho_theta = (old.rho_theta[j] + new.rho_theta[j]) / 2;
    c[j].exner = (old.exner[j] + new.exner[j]) / 2;
    c[j].inverse_rho = 1 / c[j].rho;
    c[j].theta = c[j].rho_theta * c[j].inverse_rho;
  }
  INTERIOR(i) {
    double lower = g->lower_share[i], upper = g->upper_share[i];
    c[i].rho_i = lower * c[i - 1].rho + upper * c[i].rho;
    if (HAS_MEAN_THETA) {
      c[i].theta_i = (c[i - 1].theta + c[i].theta) / 2;
      c[i].rho_theta_i = c[i].rho_i * c[i].theta_i;
    } else {
      c[i].rho_theta_i = lower * c[i - 1].rho_theta + upper * c[i].rho_theta;
      c[i].theta_i = c[i].rho_theta_i / c[i].rho_i;
    }
    c[i].exner_jump = c[i].exner - c[i - 1].exner;
    if (HAS_GROUND) {
      c[i].conductance[0] = CONDUCTANCE(b, i);
      c[i].rho_i *= c[i].conductance[0], c[i].rho_theta_i *= c[i].conductance[0];
    }
  }
}

/* τ δΠ θ′: the buoyancy term of the `full` Jacobian. */
INLINE lanes buoyancy(const Columns *g, double tau, const Centred *c, Block x, int64_t i) {
  lanes warming = ZERO;
  if (HAS_MEAN_THETA) {
    EACH(n, 2) warming += (x.rho_theta[i - n] - c[i - n].theta * x.rho[i - n]) * c[i - n].inverse_rho / 2;
  } else {
    warming = (MEAN(x.rho_theta, i) - c[i].theta_i * MEAN(x.rho, i)) / c[i].rho_i;
  }
  return tau * c[i].exner_jump * warming;
}

void multiply_full(const Columns *g, double tau, const lanes *old_level, const lanes *iterate,
                   const lanes *vector, lanes *out) {
  Centred c[g->levels + 1];
  memset(c, 0, sizeof c);
  FOR(b, g->blocks) {
    Block new = block(g, iterate, b), x = block(g, vector, b), y = block(g, out, b);
    centre(g, b, block(g, old_level, b), new, c);
    y.w[0] = x.w[0];
    INTERIOR(i)
      y.w[i] = g->gap[i] * (1 + tau * g->damping[i]) * x.w[i] + buoyancy(g, tau, c, x, i) +
               tau * c[i].theta_i * JUMP(x.exner, i);
    LAYERS(j) {
      double d = g->thickness[j];
      lanes floor = x.w[j], ceiling = CEILING(x.w, j);
      y.rho[j] = d * x.rho[j] + tau * (c[j + 1].rho_i * ceiling - c[j].rho_i * floor);
      y.rho_theta[j] = d * x.rho_theta[j] +
                       tau * (c[j + 1].rho_theta_i * ceiling - c[j].rho_theta_i * floor);
      y.exner[j] = d * (x.exner[j] / new.exner[j] - KAPPA * x.rho_theta[j] / new.rho_theta[j]);
    }
  }
}

/* One level of the reduced system, for the right side r. Once Π′ and ρ′ are eliminated,
     Π′ = exner_rest + exner_slope Θ′
     w′[i] = w_rest[i] − w_lower[i] Θ′[i − 1] − w_upper[i] Θ′[i]
     d Θ′[j] + Σ on_w[j][n] w′[j − 1 + n] = right[j]
   and putting the second into the third gives the Helmholtz equation, with diagonals band[0 … 4].
   The `stratified` Jacobian needs only the middle two of on_w, and the middle three diagonals. */
typedef struct {
  lanes exner_rest, exner_slope, inverse_inertia, stratification, w_rest, w_lower, w_upper;
  lanes on_w[4], right, band[5], work;
} Reduced;

/* The paper's Θ row, d Θ′ + τ Θ δw′ + τ d [w δ(θρ′)/h], with ρ′ taken from the ρ row. */
INLINE void paper_theta_row(const Columns *g, double tau, Block old, Block new, const Centred *c,
                            Block r, Reduced *restrict row) {
  const int64_t top = g->levels - 1;
  LAYERS(j) {
    lanes floor = (FLOOR(old.w, j) + FLOOR(new.w, j)) / g->gap[j];
    lanes ceiling = j < top ? (old.w[j + 1] + new.w[j + 1]) / g->gap[j + 1] : ZERO;
    lanes advection[3] = {-floor, floor - ceiling, ceiling};
    row[j].on_w[0] = row[j].on_w[3] = ZERO;
    row[j].on_w[1] = -tau * c[j].rho_theta, row[j].on_w[2] = tau * c[j].rho_theta;
    if (HAS_GROUND) EACH(n, 2) row[j].on_w[1 + n] *= c[j + n].conductance[0];
    EACH(n, 3) {
      int64_t k = j - 1 + n;
      if (k < 0 || k > top) continue;
      lanes below = k > 0 ? c[k].theta_i : c[k].theta;
      lanes theta = (below + (k < top ? c[k + 1].theta_i : c[k].theta)) / 2;
      lanes on_rho = tau * g->thickness[j] / 4 * advection[n] * theta / g->thickness[k];
      row[j].right -= on_rho * r.rho[k];
      row[j].on_w[n] += on_rho * tau * c[k].rho_i;
      row[j].on_w[n + 1] -= on_rho * tau * c[k + 1].rho_i;
    }
  }
}

INLINE void eliminate(const Columns *g, int paper, double tau, Block old, Block new,
                      const Centred *c, Block r, Reduced *restrict row) {
  LAYERS(j) {
    prefetch_next(g, new, 4, j);
    row[j].exner_rest = new.exner[j] * r.exner[j] * g->inverse_thickness[j];
    row[j].exner_slope = KAPPA * new.exner[j] / new.rho_theta[j];
    row[j].right = r.rho_theta[j];
    row[j].on_w[1] = -tau * c[j].rho_theta_i, row[j].on_w[2] = tau * c[j + 1].rho_theta_i;
  }
  if (paper) paper_theta_row(g, tau, old, new, c, r, row);
  INTERIOR(i) {
    prefetch_next(g, r, 4, i);
    double h = g->gap[i];
    lanes lower = -tau * c[i].theta_i * row[i - 1].exner_slope;
    lanes upper = tau * c[i].theta_i * row[i].exner_slope;
    if (paper) {
      lower += tau * c[i].exner_jump * g->lower_share[i] / c[i - 1].rho;
      upper += tau * c[i].exner_jump * g->upper_share[i] / c[i].rho;
    }
    lanes theta_slope = (c[i].theta - c[i - 1].theta) * g->inverse_gap[i];
    if (HAS_GROUND) theta_slope *= c[i].conductance[0];
    row[i].stratification = paper ? ZERO : -tau * tau * c[i].exner_jump * theta_slope;
    lanes inverse = 1 / (h * (1 + tau * g->damping[i]) + row[i].stratification);
    lanes rest_jump = row[i].exner_rest - row[i - 1].exner_rest;
    row[i].inverse_inertia = inverse;
    row[i].w_rest = inverse * (r.w[i] - tau * c[i].theta_i * rest_jump);
    row[i].w_lower = inverse * lower, row[i].w_upper = inverse * upper;
  }
}

/* Form the Helmholtz matrix and factorise it in place, keeping the inverse of each pivot. */
INLINE void factorise(const Columns *g, int reach, Reduced *restrict row) {
  LAYERS(j) {
    lanes band[5] = {0};
    band[2] += g->thickness[j];
    EACH(n, 4) if (reach == 2 || n == 1 || n == 2) {
      band[n] -= row[j].on_w[n] * row[j - 1 + n].w_lower;
      band[n + 1] -= row[j].on_w[n] * row[j - 1 + n].w_upper;
    }
    EACH(n, 2) if (n >= 2 - reach) {
      const lanes *pivot_row = row[j - 2 + n].band;
      band[n] *= pivot_row[2];
      EACH(k, reach) band[n + 1 + k] -= band[n] * pivot_row[3 + k];
    }
    band[2] = 1 / band[2];
    EACH(n, 2 * reach + 1) row[j].band[2 - reach + n] = band[2 - reach + n];
  }
}

INLINE void solve_and_substitute(const Columns *g, int reach, double tau, const Centred *c, Block r,
                                 Reduced *restrict row, Block x) {
  LAYERS(j) {
    prefetch_next(g, x, 4, j);
    lanes sum = row[j].right;
    EACH(n, 4) if (reach == 2 || n == 1 || n == 2) sum -= row[j].on_w[n] * row[j - 1 + n].w_rest;
    EACH(k, reach) sum -= row[j].band[1 - k] * row[j - 1 - k].work;
    row[j].work = sum;
  }
  for (int64_t j = g->levels - 1; j >= 0; j--) {
    lanes sum = row[j].work;
    EACH(k, reach) sum -= row[j].band[3 + k] * row[j + 1 + k].work;
    x.rho_theta[j] = row[j].work = sum * row[j].band[2];
  }
  x.w[0] = r.w[0];
  INTERIOR(i)
    x.w[i] = row[i].w_rest - row[i].w_lower * row[i - 1].work - row[i].w_upper * row[i].work;
  LAYERS(j) {
    lanes outflow = c[j + 1].rho_i * CEILING(x.w, j) - c[j].rho_i * x.w[j];
    x.rho[j] = (r.rho[j] - tau * outflow) * g->inverse_thickness[j];
    x.exner[j] = row[j].exner_rest + row[j].exner_slope * x.rho_theta[j];
  }
}

/* With `updates`, the solution is taken from the iterate at once, and `out` holds just one block. */
INLINE void solve(const Columns *g, int paper, int64_t sweeps, double tau, const lanes *old_level,
                  const lanes *iterate, const lanes *right_side, lanes *out, lanes *updates) {
  const int reach = paper ? 2 : 1;
  Centred c[g->levels + 1];
  Reduced storage[g->levels + 4], *row = storage + 2; /* zeros beyond both ends spare the tests */
  lanes first_rest[g->levels];
  memset(c, 0, sizeof c), memset(storage, 0, sizeof storage);
  FOR(b, g->blocks) {
    Block old = block(g, old_level, b), new = block(g, iterate, b);
    Block r = block(g, right_side, b), x = block(g, out, updates ? 0 : b);
    centre(g, b, old, new, c);
    eliminate(g, paper, tau, old, new, c, r, row);
    factorise(g, reach, row);
    solve_and_substitute(g, reach, tau, c, r, row, x);
    /* Richardson sweeps on `full`, which differs from `stratified` in the w row alone. */
    for (int64_t sweep = 1; sweep < sweeps; sweep++) {
      INTERIOR(i) {
        if (sweep == 1) first_rest[i] = row[i].w_rest;
        lanes left_out = buoyancy(g, tau, c, x, i) - row[i].stratification * x.w[i];
        row[i].w_rest = first_rest[i] - row[i].inverse_inertia * left_out;
      }
      solve_and_substitute(g, reach, tau, c, r, row, x);
    }
    if (updates) {
      lanes *value = (lanes *)iterate + 4 * g->levels * b;
      FOR(n, 4 * g->levels) value[n] -= out[n];
      relative_update(g, b, out, value, updates);
    }
  }
}

void solve_paper(const Columns *g, double tau, const lanes *old_level, const lanes *iterate,
                 const lanes *right_side, lanes *out) {
  solve(g, 1, 1, tau, old_level, iterate, right_side, out, 0);
}

void solve_stratified(const Columns *g, double tau, const lanes *old_level, const lanes *iterate,
                      int64_t sweeps, const lanes *right_side, lanes *out) {
  solve(g, 0, sweeps, tau, old_level, iterate, right_side, out, 0);
}

void newton_step(const Columns *g, double tau, const lanes *old_level, lanes *iterate,
                 int64_t sweeps, const lanes *right_side, lanes *updates) {
  lanes update[4 * g->levels];
  solve(g, 0, sweeps, tau, old_level, iterate, right_side, update, updates);
}
