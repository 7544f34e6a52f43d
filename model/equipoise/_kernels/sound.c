/* The substeps of `_solvers/sound.py`. Each is one pass, over groups of LANES cells, whose columns
   make whole blocks. */

/* ρv′, τρR, τΘ and θ. The first is U′, unless steep ground takes a part of it and leaves `net`. */
typedef struct { lanes flux, slow_flux, pressure, theta, net[IS_STEEP]; } Row;

typedef struct {
  const Cells *cells;
  const Columns *columns;
  Row *rows;
  Level *levels;
  lanes *gradient, *load; /* of Π′. In a box they are one array. */
  lanes *scratch;
  lanes *flux_sum; /* of U′ over the substeps, for tracers */
  const Slope *slopes;
  const double (*uphill)[2][NODES]; /* what ∇h·U′ at a node takes of each component */
  const double *row_slope;
  lanes *lift; /* on the rows */
} AcousticSubsteps;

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

INLINE void slope_velocity_in_cell(const AcousticSubsteps *s, int64_t cell, int64_t k,
                                   lanes *restrict slope_velocity) {
  const Cells *m = s->cells;
  EACH(c, IS_SLICE ? 1 : 2) EACH(j, POINTS(c)) {
    lanes flux[Q];
    EACH(line, Q) flux[line] = m->sign[cell][c][line][j] * s->rows[AT(c, line, j)].flux;
    EACH(i, P) {
      lanes sum = -ZERO, *at = slope_velocity + NODE(c, i, j) * m->chunks + k;
      EACH(line, Q) sum += TO_NODES[i][line] * flux[line];
      sum *= s->uphill[cell][c][NODE(c, i, j)];
      *at = c ? *at + sum : sum;
    }
  }
}

/* The first cell to reach a row steps its U′. Then come τ∇·U′ and τ∇·(θU′) in this cell. */
INLINE void advance_cell(const AcousticSubsteps *s, int64_t cell, double tau, lanes *restrict mass,
                         lanes *restrict heat, lanes *restrict slope_velocity) {
  const Cells *m = s->cells;
  Row *restrict rows = s->rows;
  const lanes *restrict force = s->gradient;
  FOR(k, m->chunks) {
    lanes outflow[NODES], theta_outflow[NODES];
    EACH(n, NODES) outflow[n] = theta_outflow[n] = -ZERO;
    SLOTS(c, line, j) {
      Row *row = rows + AT(c, line, j);
      if (cell + 1 < m->cells) {
        const int64_t next = m->row[cell + 1][c][line][j] * m->chunks + k;
        EACH(part, LANES / 2) PREFETCH((char *)(rows + next) + 64 * part);
        PREFETCH(force + next);
      }
      if (!IS_REVISIT(c, line, j)) {
        row->flux -= row->slow_flux + row->pressure * force[AT(c, line, j)];
        if (IS_STEEP) NET(row) = row->flux - s->row_slope[m->row[cell][c][line][j]] * s->lift[AT(c, line, j)];
        if (KEEPS_FLUX) s->flux_sum[AT(c, line, j)] += NET(row);
      }
      const lanes flux = m->sign[cell][c][line][j] * NET(row), theta_flux = flux * row->theta;
      if (!IS_FLAT(c))
        EACH(i, P) {
          outflow[NODE(c, i, j)] += SLOPE[i][line] * flux;
          theta_outflow[NODE(c, i, j)] += SLOPE[i][line] * theta_flux;
        }
    }
    EACH(n, NODES) {
      const double scale = tau * m->inverse_determinant[cell][n];
      mass[n * m->chunks + k] = scale * outflow[n], heat[n * m->chunks + k] = scale * theta_outflow[n];
    }
    if (HAS_GROUND) slope_velocity_in_cell(s, cell, k, slope_velocity);
  }
}

/* A row's load and lift are first written by the cell that has used up the old ones. */
void substep(const AcousticSubsteps *s, double tau, double t) {
  const Cells *m = s->cells;
  const Columns *g = s->columns;
  const int64_t width = g->width, per_cell = NODES * m->chunks;
  lanes *mass = s->scratch, *heat = mass + NODES * width, *slope_velocity = heat + NODES * width;
  lanes *column = slope_velocity + NODES * width, *column_heat = column + width;
  lanes *column_slope_velocity = column + 2 * width;
  GROUPS(first) {
    MEMBERS(n, first)
      advance_cell(s, first + n, tau, mass + n * per_cell, heat + n * per_cell,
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
      advance_column(g, tau, t, at, column, column_heat, column + 4 * width, column + 3 * width);
      from_block(m->chunks, column, mass + n * width);
      if (IS_STEEP) {
        lift(g, at, s->slopes + start, column_slope_velocity[0], column_heat);
        from_block(m->chunks, column_heat, heat + n * width);
      }
    }
    MEMBERS(n, first) {
      gradient(m, first + n, mass + n * per_cell, s->load);
      if (IS_STEEP) cell_to_rows(m, first + n, heat + n * per_cell, s->lift);
    }
  }
}

void begin_columns(const AcousticSubsteps *s, double tau, double t, const lanes *start, const lanes *stage,
                   const lanes *h, const lanes *v, double per_v) {
  const Cells *m = s->cells;
  const Columns *g = s->columns;
  const int64_t per_cell = NODES * m->chunks;
  lanes *exner = s->scratch, *lifts = exner + NODES * g->width, *column = exner + 3 * NODES * g->width;
  memset(s->scratch, 0, (3 * NODES + 1) * g->width * sizeof(lanes));
  GROUPS(first) {
    BLOCKS(n, first) {
      const int64_t b = first / LANES * NODES + n;
      Level *at = s->levels + b * g->levels;
      linearise_column(g, b, tau, t, block(g, start, b), block(g, stage, b), block(g, h, b),
                       block(g, v, b), per_v, at);
      LAYERS(j) column[j] = at[j].exner_slope * at[j].rho_theta;
      from_block(m->chunks, column, exner + n * g->width);
      if (IS_STEEP) {
        lift(g, at, s->slopes + b * g->levels, ZERO, column);
        from_block(m->chunks, column, lifts + n * g->width);
      }
    }
    MEMBERS(n, first) {
      gradient(m, first + n, exner + n * per_cell, s->load);
      if (IS_STEEP) cell_to_rows(m, first + n, lifts + n * per_cell, s->lift);
    }
  }
}

/* `scale` holds what each row's gradient is still to be multiplied by. */
void begin_rows(const AcousticSubsteps *s, double tau, const lanes *start, const lanes *stage, const lanes *h,
                const lanes *rho, const lanes *rho_theta, const double *scale) {
  FOR(row, s->cells->rows) FOR(k, s->cells->chunks) {
    const int64_t i = row * s->cells->chunks + k;
    s->rows[i] = (Row){rho[i] * (start[i] - stage[i]), tau * rho[i] * h[i],
                       tau * scale[row] * rho_theta[i], pick(rho[i] != 0, rho_theta[i] / rho[i], ZERO)};
  }
}

void finish(const AcousticSubsteps *s, const lanes *rho, const lanes *u, lanes *new_u, lanes *stage) {
  const Columns *g = s->columns;
  FOR(i, s->cells->rows * s->cells->chunks)
    new_u[i] = u[i] + pick(rho[i] != 0, s->rows[i].flux / rho[i], ZERO);
  FOR(b, g->blocks) add_departure(g, b, s->levels + b * g->levels, block(g, stage, b));
}
