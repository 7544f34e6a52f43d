/* The residuals of `_equations/vertical.py`, per unit area, and the stopping test. */

enum { EXACT, BALANCED, CRANK_NICOLSON };
typedef struct {
  int64_t integrator;
  const lanes *background_theta; /* [block][level], and null unless θ is upwinded */
} Scheme;

/* Spare lanes of the last block repeat the last column. */
void pack(const Columns *g, const double *field, int64_t slot, lanes *vector) {
  FOR(b, g->blocks) {
    lanes *to = block(g, vector, b).w + slot * g->levels;
    const double *from[LANES];
    EACH(l, LANES)
      from[l] = field + g->width * (b * LANES + l < g->columns ? b * LANES + l : g->columns - 1);
    LAYERS(j) {
      PREFETCH(from[0] + (g->width + j) * LANES), PREFETCH(to + 4 * g->levels + j);
      double level[LANES];
      EACH(l, LANES) level[l] = from[l][j];
      to[j] = lanes_of(level);
    }
  }
}

void unpack(const Columns *g, const lanes *vector, int64_t slot, double *restrict field) {
  FOR(b, g->blocks) {
    const lanes *from = block(g, vector, b).w + slot * g->levels;
    double *to = field + b * LANES * g->width;
    const int64_t count = g->columns - b * LANES;
    LAYERS(j) {
      PREFETCH(to + (g->width + j) * LANES), PREFETCH(from + 4 * g->levels + j);
      EACH(l, LANES) if (l < count) to[l * g->width + j] = from[j][l];
    }
  }
}

INLINE lanes series(const double *coefficient, lanes x) {
  lanes sum = ZERO;
  EACH(n, SERIES_LENGTH) sum = sum * x + coefficient[SERIES_LENGTH - 1 - n];
  return sum;
}

/* The time means: W̄, θ̂W̄ and θ̂ δΠ̄ on the interfaces, and K̄ᵥ in the layers. */
typedef struct {
  lanes *restrict mass, *restrict heat, *restrict pressure, *restrict kinetic;
} Means;

#define DECLARE_MEANS(means)                                                 \
  lanes storage[4][g->levels + 1];                                           \
  Means means = {storage[0], storage[1], storage[2], storage[3]};            \
  memset(storage, 0, sizeof storage)

/* ∂²θ′/∂z² in the layers, and zero in the outer two. */
INLINE void take_curvature(const Columns *g, Block level, const lanes *background,
                           lanes *restrict out) {
  lanes theta = level.rho_theta[0] / level.rho[0] - background[0], slope = ZERO;
  INTERIOR(i) {
    PREFETCH(background + g->levels + i);
    lanes above = level.rho_theta[i] / level.rho[i] - background[i];
    lanes next = (above - theta) * g->inverse_gap[i];
    out[i - 1] = (next - slope) * g->inverse_thickness[i - 1];
    theta = above, slope = next;
  }
  out[0] = out[g->levels - 1] = ZERO;
}

INLINE lanes upwind_bias(const Columns *g, const lanes *curvature, lanes side, int64_t i) {
  return g->gap[i] * g->gap[i] * (-1. / 6) * (MEAN(curvature, i) - side / 2 * JUMP(curvature, i));
}

INLINE void take_means(const Columns *g, const Scheme *scheme, int64_t b, Block old, Block new,
                       Means mean) {
  const int64_t integrator = scheme->integrator;
  lanes exner[g->levels], square[g->levels + 1], curvature[2][g->levels];
  if (scheme->background_theta) {
    take_curvature(g, old, scheme->background_theta + b * g->levels, curvature[0]);
    take_curvature(g, new, scheme->background_theta + b * g->levels, curvature[1]);
  }
  LAYERS(j) {
    prefetch_next(g, old, 4, j);
    exner[j] = (old.exner[j] + new.exner[j]) / 2;
    if (integrator == EXACT) {
      lanes s = (new.rho_theta[j] - old.rho_theta[j]) / (new.rho_theta[j] + old.rho_theta[j]);
      exner[j] *= series(PATH_MEAN_SERIES, s * s) / series(END_MEAN_SERIES, s * s);
    }
  }
  square[0] = square[g->levels] = ZERO;
  INTERIOR(i) {
    prefetch_next(g, new, 4, i);
    lanes w0 = old.w[i], rho0 = MEAN(old.rho, i), theta0 = MEAN(old.rho_theta, i) / rho0;
    lanes w1 = new.w[i], rho1 = MEAN(new.rho, i), theta1 = MEAN(new.rho_theta, i) / rho1;
    if (scheme->background_theta) {
      double blend = UPWIND_BLEND * g->gap[i];
      lanes side = w0 * magnitude(w0) / (w0 * w0 + blend * blend);
      theta0 += upwind_bias(g, curvature[0], side, i);
      theta1 += upwind_bias(g, curvature[1], side, i);
    }
    if (integrator == CRANK_NICOLSON) {
      mean.mass[i] = (rho0 * w0 + rho1 * w1) / 2;
      mean.heat[i] = (theta0 * rho0 * w0 + theta1 * rho1 * w1) / 2;
      mean.pressure[i] = (theta0 * JUMP(old.exner, i) + theta1 * JUMP(new.exner, i)) / 2;
      square[i] = (w0 * w0 + w1 * w1) / 4;
    } else {
      lanes theta = (theta0 + theta1) / 2;
      mean.mass[i] = (rho0 * (2 * w0 + w1) + rho1 * (w0 + 2 * w1)) * (1. / 6);
      mean.heat[i] = theta * mean.mass[i];
      mean.pressure[i] = theta * JUMP(exner, i);
      square[i] = (w0 * w0 + w0 * w1 + w1 * w1) * (1. / 6);
    }
  }
  LAYERS(j) mean.kinetic[j] = (square[j] + square[j + 1]) / 2;
}

void residual(const Columns *g, const Scheme *scheme, double dt, const lanes *old_level,
              const lanes *starred, const lanes *iterate, lanes *out) {
  DECLARE_MEANS(mean);
  lanes logarithm[2][g->levels];
  FOR(b, g->blocks) {
    Block old = block(g, old_level, b), star = block(g, starred, b), new = block(g, iterate, b);
    Block f = block(g, out, b);
    take_means(g, scheme, b, old, new, mean);
    f.w[0] = new.w[0];
    INTERIOR(i) {
      prefetch_next(g, star, 3, i);
      lanes damping = g->damping[i] * (old.w[i] + new.w[i]) / 2;
      f.w[i] = g->gap[i] * (new.w[i] - star.w[i] + dt * damping) +
               dt * (JUMP(mean.kinetic, i) + (GRAVITY * g->gap[i] + mean.pressure[i]));
    }
    LAYERS(j) {
      prefetch_next(g, f, 4, j);
      double d = g->thickness[j];
      f.rho[j] = d * (new.rho[j] - star.rho[j]) + dt * JUMP(mean.mass, j + 1);
      f.rho_theta[j] = d * (new.rho_theta[j] - star.rho_theta[j]) + dt * JUMP(mean.heat, j + 1);
      /* The old level obeys the equation of state, so ratios to it stand in for a power. */
      logarithm[0][j] = new.exner[j] / old.exner[j];
      logarithm[1][j] = new.rho_theta[j] / old.rho_theta[j];
    }
    take_logarithms(2 * g->levels, logarithm[0]);
    LAYERS(j) f.exner[j] = g->thickness[j] * (logarithm[0][j] - KAPPA * logarithm[1][j]);
  }
}

/* Per unit area of each column: the power of gravity, of the pressure force and of the damping. */
void powers(const Columns *g, const Scheme *scheme, const lanes *old_level, const lanes *new_level,
            lanes *out) {
  DECLARE_MEANS(mean);
  FOR(b, g->blocks) {
    Block old = block(g, old_level, b), new = block(g, new_level, b);
    take_means(g, scheme, b, old, new, mean);
    lanes gravity = ZERO, pressure = ZERO, damping = ZERO;
    INTERIOR(i) {
      gravity -= mean.mass[i] * GRAVITY * g->gap[i];
      pressure -= mean.mass[i] * mean.pressure[i];
      damping -= mean.mass[i] * g->gap[i] * g->damping[i] * (old.w[i] + new.w[i]) / 2;
    }
    out[b] = gravity, out[g->blocks + b] = pressure, out[2 * g->blocks + b] = damping;
  }
}

/* For each field and column, |update|² / |value|². */
void relative_updates(const Columns *g, const lanes *update, const lanes *value, lanes *out) {
  FOR(b, g->blocks) {
    const lanes *dx = block(g, update, b).w, *x = block(g, value, b).w;
    lanes change[4] = {0}, size[4] = {0};
    LAYERS(j) EACH(f, 4) {
      PREFETCH(dx + 4 * (g->levels + j) + f), PREFETCH(x + 4 * (g->levels + j) + f);
      change[f] += dx[f * g->levels + j] * dx[f * g->levels + j];
      size[f] += x[f * g->levels + j] * x[f * g->levels + j];
    }
    EACH(f, 4) out[f * g->blocks + b] = change[f] / (size[f] + 1e-200); /* w may be 0/0 */
  }
}
