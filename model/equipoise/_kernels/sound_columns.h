/* The vertical part of a substep: see `_solvers/sound.py`. The implicit weight is t. */

/* One layer, and the interface under it, in a block of columns. All of the ground's terms are zero,
   so the next block's ground serves for this one's lid. */
typedef struct {
  lanes flux, rho, rho_theta; /* W′, ρ′ and Θ′ */
  lanes slow_flux, slow_rho, slow_rho_theta; /* τR */
  lanes exner_slope, theta; /* Π′/Θ′, and θ on the interface */
  lanes pressure, buoyancy, drag; /* Θ/h, δΠ/h and μ */
  lanes inverse_pivot, lower; /* the factors of the Helmholtz matrix */
} Level; /* The terms of the W′ equation are divided by its inertia. */

/* `start` is aⁿ, `stage` is b, `h` is H(b), and `v` is V(b, b) times `per_v`, per unit area. */
INLINE void linearise_column(const Columns *g, int64_t b, double tau, double t, Block start,
                             Block stage, Block h, Block v, double per_v, Level *restrict at) {
  LAYERS(j) {
    prefetch_next(g, start, 3, j), prefetch_next(g, stage, 4, j);
    prefetch_next(g, h, 3, j), prefetch_next(g, v, 3, j);
    const double per_layer = per_v * g->inverse_thickness[j];
    at[j].rho = start.rho[j] - stage.rho[j];
    at[j].rho_theta = start.rho_theta[j] - stage.rho_theta[j];
    at[j].slow_rho = tau * (h.rho[j] + per_layer * v.rho[j]);
    at[j].slow_rho_theta = tau * (h.rho_theta[j] + per_layer * v.rho_theta[j]);
    at[j].exner_slope = KAPPA * stage.exner[j] / stage.rho_theta[j];
  }
  lanes theta_below = stage.rho_theta[0] / stage.rho[0];
  INTERIOR(i) {
    const double per_gap = g->inverse_gap[i];
    const lanes rho = MEAN(stage.rho, i);
    const lanes exner_slope = JUMP(stage.exner, i) * per_gap;
    const lanes theta = stage.rho_theta[i] / stage.rho[i];
    const lanes rho_theta = HAS_MEAN_THETA ? rho * (theta + theta_below) / 2 : MEAN(stage.rho_theta, i);
    const lanes conductance = CONDUCTANCE(b, i);
    const lanes frequency_squared = -conductance * exner_slope * (theta - theta_below) * per_gap;
    /* In unstable air the stratification must not take all of the inertia. */
    const lanes mobility = 1 / greatest(1 + t * g->damping[i] + t * t * frequency_squared, ZERO + 0.5);
    at[i].flux = conductance * rho * (start.w[i] - stage.w[i]);
    at[i].slow_flux = conductance * mobility * tau * rho * (h.w[i] + per_v * per_gap * v.w[i]);
    at[i].theta = rho_theta / rho;
    at[i].pressure = conductance * mobility * rho_theta * per_gap;
    at[i].buoyancy = conductance * mobility * exner_slope;
    at[i].drag = mobility * g->damping[i];
    theta_below = theta;
  }
  lanes inverse = ZERO, floor = ZERO;
  LAYERS(j) {
    const lanes ceiling = j + 1 < g->levels ? t * t * at[j + 1].theta * at[j + 1].pressure : ZERO;
    const lanes lower = floor * inverse;
    inverse = 1 / (g->thickness[j] / at[j].exner_slope + floor + ceiling - lower * floor);
    at[j].lower = lower, at[j].inverse_pivot = inverse, floor = ceiling;
  }
}

/* `mass` and `heat` come in as τ times the horizontal divergences of U′ and θU′. `mass` goes out as
   the Π′ that the next substep's wind feels. `rest` is scratch. */
INLINE void advance_column(const Columns *g, double tau, double t, Level *restrict at,
                           lanes *restrict mass, lanes *restrict heat, lanes *restrict rest,
                           lanes *restrict eliminated) {
  /* All that is explicit. `rest` is the change of W′ if Θ′ did not change. */
  lanes rho_below = ZERO, rho_theta_below = ZERO, exner_below = ZERO;
  LAYERS(j) {
    EACH(line, (int)sizeof(Level) / 64 + 1) PREFETCH((char *)(at + g->levels + j) + 64 * line);
    const Level *here = at + j, *above = here + 1;
    const double rate = tau * g->inverse_thickness[j];
    mass[j] += here->slow_rho + rate * (above->flux - here->flux);
    heat[j] += here->slow_rho_theta + rate * (above->theta * above->flux - here->theta * here->flux);
    const lanes rho = tau * here->rho - t * mass[j], rho_theta = tau * here->rho_theta - t * heat[j];
    const lanes exner = here->exner_slope * here->rho_theta;
    const double lower = g->lower_share[j], upper = g->upper_share[j];
    const lanes warming = lower * rho_theta_below + upper * rho_theta -
                          here->theta * (lower * rho_below + upper * rho);
    rest[j] = -here->slow_flux - here->buoyancy * warming -
              tau * (here->pressure * (exner - exner_below) + here->drag * here->flux);
    rho_below = rho, rho_theta_below = rho_theta, exner_below = exner;
  }
  rest[g->levels] = ZERO;

  /* The Helmholtz equation for the change of Θ′, times `exner_slope`, which makes it symmetric. */
  lanes sum = ZERO;
  LAYERS(j) {
    const lanes outflow = at[j + 1].theta * rest[j + 1] - at[j].theta * rest[j];
    sum = at[j].lower * sum - (g->thickness[j] * heat[j] + t * outflow);
    eliminated[j] = sum * at[j].inverse_pivot;
  }

  /* Substitute. ρ′ and Θ′ change by differences of fluxes, so their totals are exact. */
  lanes change = eliminated[g->levels - 1], ceiling = ZERO;
  for (int64_t j = g->levels - 1; j >= 0; j--) {
    Level *here = at + j;
    const lanes change_below = j ? eliminated[j - 1] + here->lower * change : ZERO;
    const lanes floor = rest[j] - t * here->pressure * (change - change_below);
    const double rate = t * g->inverse_thickness[j];
    here->flux += floor;
    here->rho -= mass[j] + rate * (ceiling - floor);
    here->rho_theta -= heat[j] + rate * (here[1].theta * ceiling - here->theta * floor);
    mass[j] = here->exner_slope * here->rho_theta + DIVERGENCE_DAMPING * change;
    change = change_below, ceiling = floor;
  }
}

/* Over terrain, on one interface: the weights of dζ/dt in `cross_levels`, and of `lift`. */
typedef struct { lanes zeta_dot, lifting; } Slope;

/* Wind across sloping levels passes through them. `slope_velocity` is ∇h·U′ in each layer. */
INLINE void cross_levels(const Columns *g, double tau, const Level *at, const Slope *slope,
                         const lanes *slope_velocity, lanes *restrict mass, lanes *restrict heat) {
  lanes floor = ZERO;
  LAYERS(j) {
    const lanes ceiling =
        j + 1 < g->levels ? -slope[j + 1].zeta_dot * MEAN(slope_velocity, j + 1) : ZERO;
    const double rate = tau * g->inverse_thickness[j];
    mass[j] += rate * (ceiling - floor);
    heat[j] += rate * (at[j + 1].theta * ceiling - at[j].theta * floor);
    floor = ceiling;
  }
}

/* The departure of `_equations.terrain.lift`. On the ground, w follows the lowest wind. */
INLINE void lift(const Columns *g, const Level *at, const Slope *slope, lanes slope_velocity,
                 lanes *restrict out) {
  lanes floor = slope[0].lifting * slope_velocity;
  LAYERS(j) {
    const lanes ceiling = slope[j + 1].lifting * at[j + 1].flux;
    out[j] = (floor + ceiling) / 2, floor = ceiling;
  }
}

INLINE void add_departure(const Columns *g, int64_t b, const Level *at, Block stage) {
  INTERIOR(i) stage.w[i] += at[i].flux / (CONDUCTANCE(b, i) * MEAN(stage.rho, i));
  LAYERS(j) stage.rho[j] += at[j].rho, stage.rho_theta[j] += at[j].rho_theta;
}
