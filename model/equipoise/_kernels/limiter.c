/* The limiter of `_solvers/limiter.py`, on one cell and LANES levels at a time. Masses and fluxes
   are per unit height. */

typedef struct {
  const Cells *cells;
  int64_t levels, private_faces;
  int64_t corners;
  const int32_t (*face)[2][2][P], (*corner)[4];
  const double (*area)[NODES];
  const lanes *per_thickness, *is_layer;
} Limiter;

#define DIRECTIONS (IS_SLICE ? 1 : 2)
#define FACE_POINTS(c, side, j) EACH(c, DIRECTIONS) EACH(side, 2) EACH(j, P_BETA)
#define HERE(n) ((cell * NODES + (n)) * m->chunks + k)
#define LOWEST (ZERO - 1e300)

INLINE lanes larger(lanes a, lanes b) { return pick(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return pick(a < b, a, b); }
INLINE lanes clipped(lanes q, lanes low, lanes high) { return smaller(high, larger(low, q)); }
INLINE lanes share(lanes part, lanes whole) { return pick(whole > part, part / whole, ZERO + 1); }
INLINE lanes moved(const lanes *at, int shift) { return *(const lanes *)((const double *)at + shift); }

INLINE lanes ceiling_of(const Cells *m, const lanes *at, int64_t k) {
  return k + 1 < m->chunks ? moved(at, 1) : shifted(*at, 1, 0);
}

INLINE double face_weight(const Cells *m, int64_t cell, int c, int side, int j) {
  return (side ? 1 : -1) * (IS_SLICE ? 1 : WEIGHTS[j]) * m->sign[cell][c][side * P][j];
}

INLINE lanes face_outflow(const Cells *m, const lanes *u, int64_t cell, int64_t k, int c, int side, int j) {
  return face_weight(m, cell, c, side, j) * u[AT(c, side * P, j)];
}

/* This chunk's share of a later cell's rows: see `lanes.h`. */
#define AHEAD(field) EACH(n, NODES) PREFETCH(field + ((cell + 2) * m->chunks + k) * NODES + n)
#define NEXT_CELL (cell + (cell + 1 < m->cells))
#define LINE_AHEAD(u, c, line, j) PREFETCH(u + m->row[NEXT_CELL][c][line][j] * m->chunks + k)
#define FACE_AHEAD(faces, c, side, j) PREFETCH(faces + l->face[NEXT_CELL][c][side][j] * m->chunks + k)

/* W, with which ρ changes at `rate`. The round-off is left to the lowest layer, which is densest. */
void vertical_flux(const Limiter *l, const double *thickness, const double *rate,
                   const double *outflow, double *restrict w) {
  const int64_t width = l->cells->chunks * LANES;
  FOR(cell, l->cells->cells) {
    double sums[NODES] = {0};
    FOR(i, NODES * width / 8) {
      const int64_t later = (cell + 1) * NODES * width + 8 * i;
      PREFETCH(rate + later), PREFETCH(outflow + later), PREFETCH(w + later);
    }
    for (int64_t j = l->levels - 1; j > 0; j--) EACH(n, NODES) {
      const int64_t i = (cell * NODES + n) * width + j;
      w[i] = sums[n] += thickness[j] * (rate[i] + outflow[i]);
    }
  }
}

/* For each cell, bounds on the part of any node's air that leaves it in a second: along the levels,
   and across them. A third is like the first, but for the cell's mean wind. */
void leaving_rates(const Limiter *l, double narrowest, const lanes *rho, const lanes *new_rho,
             const lanes *u, const lanes *w, lanes *out) {
  const Cells *m = l->cells;
  FOR(cell, m->cells) FOR(k, m->chunks) {
    lanes horizontal = ZERO, mean = ZERO, leaving = ZERO, upward = ZERO, lightest = -LOWEST;
    double smallest = 0;
    AHEAD(rho); AHEAD(new_rho); AHEAD(w);
    EACH(c, DIRECTIONS) EACH(line, Q) EACH(j, P_BETA) LINE_AHEAD(u, c, line, j);
    EACH(c, DIRECTIONS) {
      lanes largest = ZERO;
      EACH(line, Q) EACH(j, P_BETA) {
        largest = larger(largest, magnitude(u[AT(c, line, j)]));
        mean += (IS_SLICE ? 1.0 : WEIGHTS[j]) / Q * magnitude(u[AT(c, line, j)]);
      }
      horizontal += largest;
    }
    EACH(n, NODES) {
      upward = larger(upward, larger(ceiling_of(m, w + HERE(n), k), ZERO) + larger(-w[HERE(n)], ZERO));
      lightest = smaller(lightest, smaller(rho[HERE(n)], new_rho[HERE(n)]));
      smallest = m->inverse_determinant[cell][n] > smallest ? m->inverse_determinant[cell][n] : smallest;
    }
    FACE_POINTS(c, side, j) leaving += larger(face_outflow(m, u, cell, k, c, side, j), ZERO);
    const lanes rates[3] = {horizontal * smallest / narrowest, upward * l->per_thickness[k],
                            larger(mean / narrowest, leaving) * smallest};
    EACH(i, 3) out[(3 * cell + i) * m->chunks + k] = pick(l->is_layer[k] > 0, magnitude(rates[i] / lightest), ZERO);
  }
}

/* Mark the cells in which q is not zero throughout. */
void mark_occupied(const Limiter *l, const lanes *q, uint8_t *is_occupied) {
  const int64_t size = NODES * l->cells->chunks;
  FOR(cell, l->cells->cells) {
    lanes sum = ZERO;
    if (!is_occupied[cell] && q[cell * size][0] == 0) {
      FOR(i, size) sum += magnitude(q[cell * size + i]);
      if (lane_sum(sum) == 0) continue;
    }
    is_occupied[cell] = 1;
  }
}

/* Bounds are pairs of rows: the largest −q, and the largest q. */
#define BOUND(bounds, row, side) (bounds + (2 * (row) + (side)) * m->chunks + k)

/* Those of the cells around each corner. */
void bound_corners(const Limiter *l, const lanes *q, lanes *corners) {
  const Cells *m = l->cells;
  FOR(i, 2 * l->corners * m->chunks) corners[i] = LOWEST;
  FOR(cell, m->cells) FOR(k, m->chunks) {
    AHEAD(q);
    lanes least = q[HERE(0)], most = least;
    EACH(n, NODES) least = smaller(least, q[HERE(n)]), most = larger(most, q[HERE(n)]);
    EACH(side, 2) EACH(n, 4) {
      lanes *at = BOUND(corners, l->corner[cell][n], side);
      *at = larger(*at, pick(l->is_layer[k] > 0, side ? most : -least, LOWEST));
    }
  }
}

/* Those of each cell: of all that touch it, in its own layer and the two beside that. */
void bound_cells(const Limiter *l, const lanes *corners, lanes *bounds) {
  const Cells *m = l->cells;
  lanes layers[m->chunks + 2];
  layers[0] = layers[m->chunks + 1] = LOWEST;
  FOR(cell, m->cells) EACH(side, 2) {
    FOR(k, m->chunks) {
      layers[k + 1] = LOWEST;
      EACH(n, 4) layers[k + 1] = larger(layers[k + 1], *BOUND(corners, l->corner[cell][n], side));
    }
    FOR(k, m->chunks) {
      const lanes *at = layers + k + 1, widest = larger(*at, larger(moved(at, -1), moved(at, 1)));
      *BOUND(bounds, cell, side) = pick(l->is_layer[k] > 0, widest, ZERO);
    }
  }
}

#define UPSTREAM(layers) pick(is_rising, moved(layers + k + 1, -1), layers[k + 1])
#define CORRECTION(q, mean, scale) (clipped(q, low, high) - (q) + (1 - (scale)) * ((mean) - clipped(q, low, high)))

/* Find what the fluxes lack of keeping within the bounds both the air that leaves a cell, and the mean
   of the air that stays. That replaces the values on faces. Of those on floors, `lost` gets each
   cell's sum. */
void limit_outflow(const Limiter *l, const uint8_t *is_near, const lanes *bounds, double dt, const lanes *q,
                   const lanes *rho, const lanes *u, const lanes *w, lanes *on_faces,
                   const lanes *on_floors, lanes *lost) {
  const Cells *m = l->cells;
  lanes means[m->chunks + 1], scales[m->chunks + 1], lows[m->chunks + 1], highs[m->chunks + 1];
  lanes floors[m->chunks + 1];
  means[0] = scales[0] = lows[0] = highs[0] = floors[m->chunks] = ZERO;
  FOR(cell, m->cells) {
    if (!is_near[cell]) {
      FACE_POINTS(c, side, j) if (l->face[cell][c][side][j] >= l->private_faces)
        FOR(k, m->chunks) on_faces[l->face[cell][c][side][j] * m->chunks + k] = ZERO;
      continue;
    }
    FOR(k, m->chunks) {
      AHEAD(q); AHEAD(rho); AHEAD(w); AHEAD(on_floors);
      FACE_POINTS(c, side, j) LINE_AHEAD(u, c, side * P, j), FACE_AHEAD(on_faces, c, side, j);
      const lanes low = -*BOUND(bounds, cell, 0), high = *BOUND(bounds, cell, 1);
      lanes mass = ZERO, content = ZERO;
      EACH(n, NODES) {
        const lanes part = l->area[cell][n] * rho[HERE(n)];
        mass += part, content += part * q[HERE(n)];
      }
      const lanes mean = clipped(content / mass, low, high);

      lanes leaving = ZERO, excess = ZERO; /* of air, and of what it takes beyond the mean */
      EACH(n, NODES) EACH(side, 2) {
        const lanes *at = on_floors + HERE(n), value = side ? ceiling_of(m, at, k) : *at;
        const lanes flux = l->area[cell][n] * larger(side ? ceiling_of(m, w + HERE(n), k) : -w[HERE(n)], ZERO);
        leaving += flux, excess += flux * (clipped(value, low, high) - mean);
      }
      leaving *= l->per_thickness[k], excess *= l->per_thickness[k];
      FACE_POINTS(c, side, j) {
        const lanes value = on_faces[l->face[cell][c][side][j] * m->chunks + k];
        const lanes flux = larger(face_outflow(m, u, cell, k, c, side, j), ZERO);
        leaving += flux, excess += flux * (clipped(value, low, high) - mean);
      }
      const lanes room = (mass - dt * leaving) * pick(excess > 0, mean - low, high - mean);
      const lanes scale = share(larger(room, ZERO), dt * magnitude(excess));
      means[k + 1] = mean, scales[k + 1] = scale, lows[k + 1] = low, highs[k + 1] = high;

      FACE_POINTS(c, side, j) {
        const int64_t row = l->face[cell][c][side][j];
        lanes *at = on_faces + row * m->chunks + k;
        const lanes flux = face_outflow(m, u, cell, k, c, side, j);
        /* Between ranks, the one that gives no air gives no value, and the two are then added. */
        const lanes other = row < l->private_faces ? pick(flux < 0, *at, ZERO) : ZERO;
        *at = pick(flux > 0, u[AT(c, side * P, j)] * CORRECTION(*at, mean, scale), other);
      }
    }
    FOR(k, m->chunks) {
      floors[k] = ZERO;
      EACH(n, NODES) {
        const bits is_rising = w[HERE(n)] > 0;
        const lanes mean = UPSTREAM(means), scale = UPSTREAM(scales), low = UPSTREAM(lows), high = UPSTREAM(highs);
        const lanes flux = w[HERE(n)] * CORRECTION(on_floors[HERE(n)], mean, scale);
        floors[k] += l->area[cell][n] * pick(w[HERE(n)] != 0, flux, ZERO);
      }
    }
    FOR(k, m->chunks) lost[cell * m->chunks + k] = (moved(floors + k, 1) - floors[k]) * l->per_thickness[k];
  }
}

/* Clip each cell's nodes. Give what that took, and what those corrections bring, to the nodes with
   room for it. At the faces' own nodes, the corrections would undo the damping of the upwind flux.
   Not even round-off takes q below `least`. */
void limit_nodes(const Limiter *l, const uint8_t *is_near, const lanes *bounds, double least, double dt,
                 const lanes *rho, const lanes *on_faces, const lanes *lost, lanes *q) {
  const Cells *m = l->cells;
  FOR(cell, m->cells) FOR(k, m->chunks) {
    if (!is_near[cell]) {
      EACH(n, NODES) q[(cell * m->chunks + k) * NODES + n] = ZERO;
      continue;
    }
    AHEAD(rho); AHEAD(q);
    lanes weight[NODES], value[NODES], taken = lost[cell * m->chunks + k], room = ZERO, mass = ZERO, content = ZERO;
    FACE_POINTS(c, side, j) {
      FACE_AHEAD(on_faces, c, side, j);
      taken += face_weight(m, cell, c, side, j) * on_faces[l->face[cell][c][side][j] * m->chunks + k];
    }
    taken *= -dt;
    EACH(n, NODES) {
      weight[n] = l->area[cell][n] * rho[HERE(n)];
      mass += weight[n], content += weight[n] * q[HERE(n)];
    }
    /* What flows in has the bounds of the cell that it left, which may be a little wider. */
    const lanes mean = larger(ZERO + least, (content + taken) / mass);
    const lanes low = smaller(-*BOUND(bounds, cell, 0), mean), high = larger(*BOUND(bounds, cell, 1), mean);
    EACH(n, NODES) {
      value[n] = clipped(q[HERE(n)], low, high);
      taken += weight[n] * (q[HERE(n)] - value[n]);
    }
    const lanes goal = pick(taken > 0, high, low);
    EACH(n, NODES) room += weight[n] * (goal - value[n]);
    const lanes part = share(magnitude(taken), magnitude(room));
    EACH(n, NODES)
      q[HERE(n)] = pick(l->is_layer[k] > 0, clipped(value[n] + part * (goal - value[n]), low, high), ZERO);
  }
}

/* Cut a change down to what keeps q within the bounds, or positive if there are none. `totals` gets
   the masses that are then gained and lost. */
void clip_change(const Limiter *l, const uint8_t *is_near, const lanes *bounds, const lanes *thickness,
                 const lanes *q, const lanes *rho, lanes *change, double *totals) {
  const Cells *m = l->cells;
  FOR(cell, m->cells) if (is_near[cell]) {
    lanes gained = ZERO, lost = ZERO;
    FOR(k, m->chunks) {
      AHEAD(q); AHEAD(rho); AHEAD(change);
      const lanes low = bounds ? -*BOUND(bounds, cell, 0) : ZERO, high = bounds ? *BOUND(bounds, cell, 1) : -LOWEST;
      EACH(n, NODES) {
        const lanes kept = change[HERE(n)] = clipped(q[HERE(n)] + change[HERE(n)], low, high) - q[HERE(n)];
        const lanes mass = l->area[cell][n] * thickness[k] * rho[HERE(n)] * kept;
        gained += larger(mass, ZERO), lost -= smaller(mass, ZERO);
      }
    }
    totals[cell] = lane_sum(gained), totals[m->cells + cell] = lane_sum(lost);
  }
}

/* Add these parts of the gains and of the losses. Not even round-off takes q below `least`. */
void add_change(const Limiter *l, const uint8_t *is_near, double of_gains, double of_losses, double least,
                const lanes *change, lanes *q) {
  const int64_t size = NODES * l->cells->chunks;
  FOR(cell, l->cells->cells) if (is_near[cell]) for (int64_t i = cell * size; i < (cell + 1) * size; i++)
    q[i] = larger(ZERO + least, q[i] + change[i] * pick(change[i] > 0, ZERO + of_gains, ZERO + of_losses));
}
