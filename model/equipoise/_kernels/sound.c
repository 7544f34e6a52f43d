/* The substeps of `_solvers/sound.py`. Each is one pass, over groups of LANES cells, whose columns
   make whole blocks. */

/* ρv′, τρR, τΘ and θ. The first is U′, unless steep ground takes a part of it and leaves `net`. */
typedef struct { reals flux, slow_flux, pressure, theta, net[IS_STEEP]; } Row;

typedef struct {
  const Cells *cells;
  const Columns *columns;
  Row *rows;
  Level *levels;
  reals *gradient; /* of Π′. The kernels leave its load here, and the mass solve is done in place. */
  reals *rho;      /* on the rows */
  reals *flux_sum; /* of U′ over the last stage's substeps */
  lanes *scratch;
  const lanes *thickness; /* of the layers, as in a field */
  double (*column_flux)[2]; /* on each row, the sums of U′ and θU′ over the layers and substeps */
  const Slope *slopes;
  const double (*uphill)[2][NODES]; /* what ∇h·U′ at a node takes of each component */
  const double *row_slope;
  reals *lift; /* on the rows */
} AcousticSubsteps;

typedef struct { lanes *w, *rho, *rho_theta; } Fields;

#define NET(row) (*(IS_STEEP ? (row)->net : &(row)->flux))
#define GROUPS(first) for (int64_t first = 0; first < m->cells; first += LANES)
#define MEMBERS(n, first) for (int64_t n = 0; n < LANES && first + n < m->cells; n++)
#define BLOCKS(n, first) for (int64_t n = 0; n < NODES && first / LANES * NODES + n < g->blocks; n++)

/* Between LANES rows of a field and a block of columns. */
INLINE void to_block(int64_t chunks, const lanes *rows, lanes *restrict levels) {
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) tile[l] = rows[l * chunks + k];
    transpose(tile);
    EACH(l, LANES) levels[k * LANES + l] = tile[l];
  }
}

INLINE void from_block(int64_t chunks, const lanes *levels, lanes *restrict rows) {
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) tile[l] = levels[k * LANES + l];
    transpose(tile);
    EACH(l, LANES) rows[l * chunks + k] = tile[l];
  }
}

/* A block of a whole field. Spare lanes repeat the last column. */
INLINE lanes *gathered(const Columns *g, int64_t b, const lanes *field, lanes *restrict levels) {
  const int64_t chunks = g->width / LANES, last = g->columns - 1 - b * LANES;
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) {
      PREFETCH(field + (b + 1) * g->width + k * LANES + l);
      tile[l] = field[(b * LANES + (l < last ? l : last)) * chunks + k];
    }
    transpose(tile);
    EACH(l, LANES) levels[k * LANES + l] = tile[l];
  }
  return levels;
}

INLINE Block gathered_block(const Columns *g, int64_t b, const Fields *a, lanes *scratch) {
  return (Block){gathered(g, b, a->w, scratch), gathered(g, b, a->rho, scratch + g->width),
                 gathered(g, b, a->rho_theta, scratch + 2 * g->width), 0};
}

INLINE void slope_velocity_in_cell(const AcousticSubsteps *s, int64_t cell, int64_t k,
                                   lanes *restrict slope_velocity) {
  const Cells *m = s->cells;
  EACH(c, IS_SLICE ? 1 : 2) EACH(j, POINTS(c)) {
    lanes flux[Q];
    EACH(line, Q) flux[line] = m->sign[cell][c][line][j] * WIDE(s->rows[AT(c, line, j)].flux);
    EACH(i, P) {
      lanes sum = -ZERO, *at = slope_velocity + NODE(c, i, j) * m->chunks + k;
      EACH(line, Q) sum += TO_NODES[i][line] * flux[line];
      sum *= s->uphill[cell][c][NODE(c, i, j)];
      *at = c ? *at + sum : sum;
    }
  }
}

/* The first cell to reach a row steps its U′, by `part` of a substep, once `bias` times its pressure
   force has joined the slow terms. Then come τ∇·U′ and τ∇·(θU′) in this cell. */
INLINE void advance_cell(const AcousticSubsteps *s, int64_t cell, double tau, real part, real bias,
                         int64_t sums, lanes *restrict mass, lanes *restrict heat,
                         lanes *restrict slope_velocity) {
  const Cells *m = s->cells;
  Row *restrict rows = s->rows;
  const reals *restrict gradient = s->gradient;
  reals *restrict flux_sum = s->flux_sum;
  FOR(k, m->chunks) {
    reals outflow[NODES], theta_outflow[NODES];
    EACH(n, NODES) outflow[n] = theta_outflow[n] = NARROW(-ZERO);
    SLOTS(c, line, j) {
      const int64_t at = AT(c, line, j);
      Row *row = rows + at;
      if (cell + 1 < m->cells) {
        const int64_t next = m->row[cell + 1][c][line][j] * m->chunks + k;
        EACH(n, ((int)sizeof(Row) + 63) / 64) PREFETCH((char *)(rows + next) + 64 * n);
        PREFETCH(gradient + next);
        if (sums) PREFETCH(flux_sum + next);
      }
      if (!IS_REVISIT(c, line, j)) {
        const reals force = row->pressure * gradient[at];
        if (bias) row->slow_flux += bias * force;
        row->flux -= part * (row->slow_flux + force);
        if (IS_STEEP) NET(row) = row->flux - (real)s->row_slope[m->row[cell][c][line][j]] * s->lift[at];
        if (sums) flux_sum[at] += NET(row);
      }
      const reals flux = (real)m->sign[cell][c][line][j] * NET(row), theta_flux = flux * row->theta;
      if (!IS_FLAT(c))
        EACH(i, P) {
          outflow[NODE(c, i, j)] += (real)SLOPE[i][line] * flux;
          theta_outflow[NODE(c, i, j)] += (real)SLOPE[i][line] * theta_flux;
        }
    }
    EACH(n, NODES) {
      const double scale = tau * m->inverse_determinant[cell][n];
      mass[n * m->chunks + k] = scale * WIDE(outflow[n]);
      heat[n * m->chunks + k] = scale * WIDE(theta_outflow[n]);
    }
    if (HAS_GROUND) slope_velocity_in_cell(s, cell, k, slope_velocity);
  }
}

/* A row's load and lift are first written by the cell that has used up the old ones. */
void substep(const AcousticSubsteps *s, double tau, double t, double part, double bias,
             double damping, int64_t sums) {
  const Cells *m = s->cells;
  const Columns *g = s->columns;
  const int64_t width = g->width, per_cell = NODES * m->chunks;
  lanes *mass = s->scratch, *heat = mass + NODES * width, *slope_velocity = heat + NODES * width;
  lanes *column = slope_velocity + NODES * width, *column_heat = column + width;
  lanes *column_slope_velocity = column + 2 * width;
  GROUPS(first) {
    MEMBERS(n, first)
      advance_cell(s, first + n, tau, part, bias, sums, mass + n * per_cell, heat + n * per_cell,
                   slope_velocity + n * per_cell);
    BLOCKS(n, first) {
      const int64_t start = (first / LANES * NODES + n) * g->levels;
      Level *at = s->levels + start;
      to_block(m->chunks, mass + n * width, column);
      to_block(m->chunks, heat + n * width, column_heat);
      if (HAS_GROUND) {
        to_block(m->chunks, slope_velocity + n * width, column_slope_velocity);
        cross_levels(g, tau, at, s->slopes + start, column_slope_velocity, column, column_heat);
      }
      advance_column(g, tau, t, damping, at, column, column_heat, column + 3 * width);
      from_block(m->chunks, column, mass + n * width);
      if (IS_STEEP) {
        lift(g, at, s->slopes + start, column_slope_velocity[0], column_heat);
        from_block(m->chunks, column_heat, heat + n * width);
      }
    }
    MEMBERS(n, first) {
      gradient(m, first + n, mass + n * per_cell, s->gradient);
      if (IS_STEEP) cell_to_rows(m, first + n, heat + n * per_cell, s->lift);
    }
  }
}

/* ρ and Θ are on the rows already, the second in `gradient`. `scale` holds what each row's gradient
   is still to be multiplied by. */
void begin_rows(const AcousticSubsteps *s, double tau, const lanes *start, const lanes *stage,
                const lanes *rate, const double *scale) {
  FOR(row, s->cells->rows) FOR(k, s->cells->chunks) {
    const int64_t i = row * s->cells->chunks + k;
    const lanes rho = WIDE(s->rho[i]), rho_theta = WIDE(s->gradient[i]);
    s->rows[i] = (Row){NARROW(rho * (start[i] - stage[i])), NARROW(tau * rho * rate[i]),
                       NARROW(tau * scale[row] * rho_theta), NARROW(pick(rho != 0, rho_theta / rho, ZERO))};
  }
}

void begin_columns(const AcousticSubsteps *s, double tau, double t, double shift, double lead,
                   const Fields *start, const Fields *stage, const lanes *stage_exner, const Fields *rate) {
  const Cells *m = s->cells;
  const Columns *g = s->columns;
  const int64_t width = g->width, per_cell = NODES * m->chunks;
  lanes *exner = s->scratch, *lifts = exner + NODES * width, *column = exner + 3 * NODES * width;
  memset(s->scratch, 0, (3 * NODES + 1) * width * sizeof(lanes));
  GROUPS(first) {
    BLOCKS(n, first) {
      const int64_t b = first / LANES * NODES + n;
      Level *at = s->levels + b * g->levels;
      Block here = gathered_block(g, b, stage, column + width);
      here.exner = gathered(g, b, stage_exner, column + 4 * width);
      const Block before = start->w == stage->w ? here : gathered_block(g, b, start, column + 5 * width);
      linearise_column(g, b, tau, t, shift, lead, before, here, gathered_block(g, b, rate, column + 8 * width), at);
      LAYERS(j) column[j] = WIDE(at[j].exner_slope) * WIDE(at[j].rho_theta);
      from_block(m->chunks, column, exner + n * width);
      if (IS_STEEP) {
        lift(g, at, s->slopes + b * g->levels, ZERO, column);
        from_block(m->chunks, column, lifts + n * width);
      }
    }
    MEMBERS(n, first) {
      gradient(m, first + n, exner + n * per_cell, s->gradient);
      if (IS_STEEP) cell_to_rows(m, first + n, lifts + n * per_cell, s->lift);
    }
  }
}

/* Step U′ by a last `part` of a substep, and add it to the stage's wind. */
void finish_rows(const AcousticSubsteps *s, double part, int64_t sums, const lanes *stage, lanes *out) {
  FOR(row, s->cells->rows) {
    lanes mass = ZERO, heat = ZERO;
    FOR(k, s->cells->chunks) {
      const int64_t i = row * s->cells->chunks + k;
      const Row *at = s->rows + i;
      const lanes rho = WIDE(s->rho[i]), force = WIDE(at->slow_flux + at->pressure * s->gradient[i]);
      out[i] = stage[i] + pick(rho != 0, (WIDE(at->flux) - part * force) / rho, ZERO);
      if (!sums) continue;
      const lanes flux = s->thickness[k] * WIDE(s->flux_sum[i]);
      mass += flux, heat += WIDE(at->theta) * flux;
    }
    if (sums) s->column_flux[row][0] = lane_sum(mass), s->column_flux[row][1] = lane_sum(heat);
  }
}

/* One field of a block, as the stage plus the departure less its shift. */
INLINE void add_departure(const Columns *g, int64_t b, const lanes *departure, double shift,
                          const lanes *start, const lanes *stage, lanes *out) {
  const int64_t chunks = g->width / LANES;
  FOR(k, chunks) {
    lanes tile[LANES];
    EACH(l, LANES) tile[l] = departure[k * LANES + l];
    transpose(tile);
    EACH(l, LANES) if (b * LANES + l < g->columns) {
      const int64_t i = (b * LANES + l) * chunks + k, ahead = (b + 1) * g->width + k * LANES + l;
      PREFETCH(start + ahead), PREFETCH(stage + ahead), PREFETCH(out + ahead);
      out[i] = stage[i] + (tile[l] - shift * (start[i] - stage[i]));
    }
  }
}

void finish_columns(const AcousticSubsteps *s, double shift, const Fields *start, const Fields *stage,
                    const Fields *out) {
  const Columns *g = s->columns;
  const Block d = {s->scratch, s->scratch + g->width, s->scratch + 2 * g->width, 0};
  memset(s->scratch, 0, 3 * g->width * sizeof(lanes));
  FOR(b, g->blocks) {
    const Level *at = s->levels + b * g->levels;
    const lanes *rho = gathered(g, b, stage->rho, s->scratch + 3 * g->width);
    LAYERS(j) {
      PREFETCH(&at[g->levels + j].flux), PREFETCH(&at[g->levels + j].rho_theta);
      d.rho[j] = WIDE(at[j].rho), d.rho_theta[j] = WIDE(at[j].rho_theta);
    }
    INTERIOR(i) d.w[i] = WIDE(at[i].flux) / (CONDUCTANCE(b, i) * MEAN(rho, i));
    add_departure(g, b, d.w, shift, start->w, stage->w, out->w);
    add_departure(g, b, d.rho, shift, start->rho, stage->rho, out->rho);
    add_departure(g, b, d.rho_theta, shift, start->rho_theta, stage->rho_theta, out->rho_theta);
  }
}

/* Scale each column of ρ or Θ (`which` is 0 or 1), so that its total has changed by just R and the
   summed fluxes through its sides. That takes the departures' rounding out of the totals. */
void close_budget(const AcousticSubsteps *s, int64_t which, double tau, double span, const lanes *start,
                  const lanes *rate, lanes *out) {
  const Cells *m = s->cells;
  FOR(cell, m->cells) {
    double outflow[NODES] = {0};
    SLOTS(c, line, j) if (!IS_FLAT(c)) {
      const double flux = m->sign[cell][c][line][j] * s->column_flux[m->row[cell][c][line][j]][which];
      EACH(i, P) outflow[NODE(c, i, j)] += SLOPE[i][line] * flux;
    }
    FOR(n, NODES) {
      const int64_t first = (cell * NODES + n) * m->chunks;
      lanes gain = ZERO, total = ZERO;
      FOR(k, m->chunks) {
        gain += s->thickness[k] * (out[first + k] - start[first + k] + span * rate[first + k]);
        total += s->thickness[k] * out[first + k];
      }
      const double excess = lane_sum(gain) + tau * m->inverse_determinant[cell][n] * outflow[n];
      const double share = excess / lane_sum(total);
      FOR(k, m->chunks) out[first + k] -= share * out[first + k];
    }
  }
}
