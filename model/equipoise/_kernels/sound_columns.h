/* The vertical part of a substep: see `_solvers/sound.py`. The implicit weight is t.

   The arithmetic is always in double precision, and so is the Helmholtz matrix's factor, which is
   not kept. Its rounding would be multiplied by the square of sound's vertical Courant number. */

/* One layer, and the interface under it, in a block of columns. All of the ground's terms are zero,
   so the next block's ground serves for this one's lid. */
typedef struct {
  reals flux, rho, rho_theta; /* W′, ρ′ and Θ′ */
  reals slow_flux, slow_rho, slow_rho_theta; /* τR */
  reals exner_slope, theta; /* Π′/Θ′, and θ on the interface */
  reals pressure, buoyancy, drag; /* Θ/h, δΠ/h and μ */
  reals lead[IS_STEEP]; /* what `lift` adds to W′ */
} Level; /* The terms of the W′ equation are divided by its inertia. */

/* `start` is aⁿ, `stage` is b and `rate` is R. The departure begins as (1 + shift)(aⁿ − b). */
INLINE void linearise_column(const Columns *g, int64_t b, double tau, double t, double shift,
                             double lead, Block start, Block stage, Block rate, Level *restrict at) {
  LAYERS(j) {
    EACH(line, (int)sizeof(Level) / 64 + 1) PREFETCH((char *)(at + g->levels + j) + 64 * line);
    at[j].rho = NARROW((1 + shift) * (start.rho[j] - stage.rho[j]));
    at[j].rho_theta = NARROW((1 + shift) * (start.rho_theta[j] - stage.rho_theta[j]));
    at[j].slow_rho = NARROW(tau * rate.rho[j]);
    at[j].slow_rho_theta = NARROW(tau * rate.rho_theta[j]);
    at[j].exner_slope = NARROW(KAPPA * stage.exner[j] / stage.rho_theta[j]);
  }
  lanes theta_below = stage.rho_theta[0] / stage.rho[0];
  INTERIOR(i) {
    const double per_gap = g->inverse_gap[i];
    const lanes rho = MEAN(stage.rho, i);
    const lanes exner_slope = JUMP(stage.exner, i) * per_gap;
    const lanes theta = stage.rho_theta[i] / stage.rho[i];
    const lanes mean_theta = HAS_MEAN_THETA ? (theta + theta_below) / 2 : MEAN(stage.rho_theta, i) / rho;
    const lanes conductance = CONDUCTANCE(b, i);
    const lanes frequency_squared = -conductance * exner_slope * (theta - theta_below) * per_gap;
    /* In unstable air the stratification must not take all of the inertia. */
    const lanes mobility = 1 / greatest(1 + t * g->damping[i] + t * t * frequency_squared, ZERO + 0.5);
    const lanes flux = conductance * rho * (start.w[i] - stage.w[i]);
    at[i].flux = NARROW((1 + shift) * flux);
    if (IS_STEEP) *at[i].lead = NARROW(-(shift + lead) * flux);
    at[i].slow_flux = NARROW(conductance * mobility * tau * rho * rate.w[i]);
    at[i].theta = NARROW(mean_theta);
    at[i].pressure = NARROW(conductance * mobility * rho * mean_theta * per_gap);
    at[i].buoyancy = NARROW(conductance * mobility * exner_slope);
    at[i].drag = NARROW(mobility * g->damping[i]);
    theta_below = theta;
  }
}

/* `mass` and `heat` come in as τ times the horizontal divergences of U′ and θU′. `mass` goes out as
   the Π′ that the next substep's wind feels, which is extrapolated by `damping` of its change. */
INLINE void advance_column(const Columns *g, double tau, double t, double damping, Level *restrict at,
                           lanes *restrict mass, lanes *restrict heat, lanes *restrict scratch) {
  lanes *rest = scratch, *eliminated = rest + g->width + 1, *lowers = eliminated + g->width;

  /* All that is explicit. `rest` is the change of W′ if Θ′ did not change. Beside it goes the factor
     of the Helmholtz equation for the change of Θ′, times `exner_slope`, which makes it symmetric. */
  lanes rho_below = ZERO, rho_theta_below = ZERO, exner_below = ZERO;
  lanes flux = ZERO, theta = ZERO, pressure = ZERO, inverse = ZERO, coupling = ZERO;
  LAYERS(j) {
    EACH(line, (int)sizeof(Level) / 64 + 1) PREFETCH((char *)(at + g->levels + j) + 64 * line);
    const Level *here = at + j, *above = here + 1;
    const lanes flux_above = WIDE(above->flux), theta_above = WIDE(above->theta);
    const lanes pressure_above = WIDE(above->pressure), exner_slope = WIDE(here->exner_slope);
    const double rate = tau * g->inverse_thickness[j];
    mass[j] += WIDE(here->slow_rho) + rate * (flux_above - flux);
    heat[j] += WIDE(here->slow_rho_theta) + rate * (theta_above * flux_above - theta * flux);
    const lanes rho = tau * WIDE(here->rho) - t * mass[j];
    const lanes rho_theta = tau * WIDE(here->rho_theta) - t * heat[j];
    const lanes exner = exner_slope * WIDE(here->rho_theta);
    const double lower = g->lower_share[j], upper = g->upper_share[j];
    const lanes warming =
        lower * rho_theta_below + upper * rho_theta - theta * (lower * rho_below + upper * rho);
    rest[j] = -WIDE(here->slow_flux) - WIDE(here->buoyancy) * warming -
              tau * (pressure * (exner - exner_below) + WIDE(here->drag) * flux);

    const lanes coupling_above = t * t * theta_above * pressure_above;
    lowers[j] = coupling * inverse;
    const lanes diagonal = coupling + coupling_above - lowers[j] * coupling;
    eliminated[j] = inverse = exner_slope / (g->thickness[j] + exner_slope * diagonal);
    rho_below = rho, rho_theta_below = rho_theta, exner_below = exner, coupling = coupling_above;
    flux = flux_above, theta = theta_above, pressure = pressure_above;
  }
  rest[g->levels] = ZERO;

  lanes sum = ZERO, inflow = ZERO;
  LAYERS(j) {
    const lanes outflow = WIDE(at[j + 1].theta) * rest[j + 1];
    sum = lowers[j] * sum - (g->thickness[j] * heat[j] + t * (outflow - inflow));
    eliminated[j] *= sum, inflow = outflow;
  }

  /* Substitute. ρ′ and Θ′ change by differences of fluxes. */
  lanes change = eliminated[g->levels - 1], ceiling = ZERO, theta_ceiling = ZERO;
  for (int64_t j = g->levels - 1; j >= 0; j--) {
    Level *here = at + j;
    const lanes change_below = j ? eliminated[j - 1] + lowers[j] * change : ZERO;
    const lanes floor = rest[j] - t * WIDE(here->pressure) * (change - change_below);
    const lanes theta_floor = WIDE(here->theta) * floor;
    const double rate = t * g->inverse_thickness[j];
    const lanes rho_theta = WIDE(here->rho_theta) - heat[j] - rate * (theta_ceiling - theta_floor);
    here->flux += NARROW(floor);
    here->rho -= NARROW(mass[j] + rate * (ceiling - floor));
    here->rho_theta = NARROW(rho_theta);
    mass[j] = WIDE(here->exner_slope) * rho_theta + damping * change;
    change = change_below, ceiling = floor, theta_ceiling = theta_floor;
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
    heat[j] += rate * (WIDE(at[j + 1].theta) * ceiling - WIDE(at[j].theta) * floor);
    floor = ceiling;
  }
}

/* The departure of `_equations.terrain.lift`. On the ground, w follows the lowest wind. */
INLINE void lift(const Columns *g, const Level *at, const Slope *slope, lanes slope_velocity,
                 lanes *restrict out) {
  lanes floor = slope[0].lifting * slope_velocity;
  LAYERS(j) {
    const lanes ceiling = slope[j + 1].lifting * WIDE(at[j + 1].flux + *at[j + 1].lead);
    out[j] = (floor + ceiling) / 2, floor = ceiling;
  }
}
