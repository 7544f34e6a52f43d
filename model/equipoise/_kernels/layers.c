/* The terms that need one column at a time, with the levels innermost, and sums over rows. */

typedef struct {
  int64_t columns, levels, width;
  const double *lower_share, *upper_share, *inverse_gap, *inverse_thickness;
} Layers;

#define COLUMNS(at) for (int64_t at = 0; at < g->columns * g->width; at += g->width)
#define INTERIOR(i) for (int64_t i = 1; i < g->levels; i++)
#define MEAN(field, i) (g->lower_share[i] * (field)[(i) - 1] + g->upper_share[i] * (field)[i])

typedef const double *restrict Input;
typedef double *restrict Output;

void exner(const Layers *g, Input rho_theta, Output out) {
  COLUMNS(at) {
    /* Loops over the padded width have no scalar remainder. This is faster than pow. */
    double power[g->width];
    FOR(j, g->width)
      power[j] = j < g->levels ? rho_theta[at + j] * (GAS_CONSTANT / REFERENCE_PRESSURE) : 1;
    take_logarithms(g->width / LANES, (lanes *)power);
#pragma omp simd
    FOR(j, g->width) out[at + j] = CP * exp(KAPPA * power[j]);
    for (int64_t j = g->levels; j < g->width; j++) out[at + j] = 0;
  }
}

void mean_exner(const Layers *g, Input rho_theta, Input spread, Output out) {
  exner(g, rho_theta, out);
  COLUMNS(at) FOR(j, g->levels) {
    double ratio = spread[at + j] / rho_theta[at + j], sum = 0;
    EACH(n, SERIES_LENGTH) sum = sum * 3 * ratio * ratio + PATH_MEAN_SERIES[SERIES_LENGTH - 1 - n];
    out[at + j] *= sum;
  }
}

void layer_theta(const Layers *g, Input rho, Input rho_theta, Output out) {
  COLUMNS(at) {
    double theta[g->levels + 1];
    theta[0] = rho_theta[at] / rho[at];
    INTERIOR(i) theta[i] = MEAN(rho_theta + at, i) / MEAN(rho + at, i);
    theta[g->levels] = rho_theta[at + g->levels - 1] / rho[at + g->levels - 1];
    FOR(j, g->levels) out[at + j] = (theta[j] + theta[j + 1]) / 2;
  }
}

void own_theta(const Layers *g, Input rho, Input rho_theta, Output out) {
  COLUMNS(at) FOR(j, g->levels) out[at + j] = rho_theta[at + j] / rho[at + j];
}

void vertical_flux(const Layers *g, Input rho, Input w, Output out) {
  COLUMNS(at) {
    out[at] = 0;
    INTERIOR(i) out[at + i] = MEAN(rho + at, i) * w[at + i];
  }
}

void add_vertical_kinetic(const Layers *g, Input w, Output out) {
  COLUMNS(at) {
    const int64_t top = at + g->levels - 1;
    for (int64_t j = at; j < top; j++) out[j] += (w[j] * w[j] + w[j + 1] * w[j + 1]) / 4;
    out[top] += w[top] * w[top] / 4;
  }
}

void add_vertical_gradient(const Layers *g, Input scalar, Output out) {
  COLUMNS(at) INTERIOR(i) out[at + i] += (scalar[at + i] - scalar[at + i - 1]) * g->inverse_gap[i];
}

void add_vertical_divergence(const Layers *g, Input w, Output out) {
  COLUMNS(at) {
    const int64_t top = g->levels - 1;
    FOR(j, top) out[at + j] += (w[at + j + 1] - w[at + j]) * g->inverse_thickness[j];
    out[at + top] -= w[at + top] * g->inverse_thickness[top];
  }
}

/* For each row, the sum over levels of weight × a × b. No b stands for 1. */
void row_products(int64_t rows, int64_t chunks, const lanes *weight, const lanes *a, const lanes *b,
                  Output out) {
  FOR(row, rows) {
    lanes sum = ZERO;
    FOR(k, chunks) sum += weight[k] * a[row * chunks + k] * (b ? b[row * chunks + k] : ZERO + 1);
    out[row] = lane_sum(sum);
  }
}

/* out = base + scale × (a + b) */
void advance(int64_t count, const lanes *base, double scale, const lanes *a, const lanes *b,
             lanes *out) {
  FOR(i, count) {
    PREFETCH(base + i + 64), PREFETCH(a + i + 64), PREFETCH(b + i + 64), PREFETCH(out + i + 64);
    out[i] = base[i] + scale * (a[i] + b[i]);
  }
}
