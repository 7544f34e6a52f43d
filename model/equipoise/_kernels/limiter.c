/* The limiter of `_solvers/limiter.py`, on one cell and LANES levels at a time. Masses and fluxes
   are per unit height. Every lower bound is held as the upper bound of −q, so both fare alike. */

typedef struct {
  const Cells *cells;
  int64_t levels, private_faces;
  const int32_t (*face)[2][2][P];
  const double (*area)[NODES];
  const lanes *per_thickness, *is_layer;
  lanes (*bounds)[2];      /* for each cell and chunk */
  lanes (*face_bounds)[2]; /* in the first row of each face */
} Limiter;

#define DIRECTIONS (IS_SLICE ? 1 : 2)
#define FACES(c, side) EACH(c, DIRECTIONS) EACH(side, 2)
#define FACE_POINTS(c, side, j) FACES(c, side) EACH(j, P_BETA)
#define FIRST_ROW(c, side) (l->face[cell][c][side][0] / P_BETA * P_BETA * m->chunks + k)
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

INLINE lanes face_outflow(const Cells *m, const lanes *u, int64_t cell, int64_t k, int c, int side, int j) {
  const double weight = (side ? 1 : -1) * (IS_SLICE ? 1 : WEIGHTS[j]) * m->sign[cell][c][side * P][j];
  return weight * u[AT(c, side * P, j)];
}

/* W, with which ρ changes at `rate`. The round-off is left to the lowest layer, which is densest. */
void vertical_flux(const Limiter *l, const double *thickness, const double *rate,
                   const double *outflow, double *restrict w) {
  const int64_t width = l->cells->chunks * LANES;
  FOR(cell, l->cells->cells) {
    double sums[NODES] = {0};
    for (int64_t j = l->levels - 1; j > 0; j--) EACH(n, NODES) {
      const int64_t i = (cell * NODES + n) * width + j;
      w[i] = sums[n] += thickness[j] * (rate[i] + outflow[i]);
    }
  }
}

/* A bound on the part of any node's air that leaves it in a second. */
void fastest(const Limiter *l, double narrowest, const lanes *rho, const lanes *new_rho,
             const lanes *u, const lanes *w, lanes *out) {
  const Cells *m = l->cells;
  lanes worst = ZERO;
  FOR(cell, m->cells) FOR(k, m->chunks) {
    lanes across = ZERO, upward = ZERO, lightest = -LOWEST;
    double smallest = 0;
    EACH(c, DIRECTIONS) {
      lanes largest = ZERO;
      EACH(line, Q) EACH(j, P_BETA) largest = larger(largest, magnitude(u[AT(c, line, j)]));
      across += largest;
    }
    EACH(n, NODES) {
      upward = larger(upward, larger(ceiling_of(m, w + HERE(n), k), ZERO) + larger(-w[HERE(n)], ZERO));
      lightest = smaller(lightest, smaller(rho[HERE(n)], new_rho[HERE(n)]));
      smallest = m->inverse_determinant[cell][n] > smallest ? m->inverse_determinant[cell][n] : smallest;
    }
    const lanes rate = (across * smallest / narrowest + upward * l->per_thickness[k]) / lightest;
    worst = greatest(worst, pick(l->is_layer[k] > 0, magnitude(rate), ZERO));
  }
  *out = worst;
}

/* Each cell's own bounds, the wider of the two at each face, and the widest of all. */
void find_bounds(const Limiter *l, const lanes *q, lanes *widest) {
  const Cells *m = l->cells;
  lanes all[2] = {LOWEST, LOWEST};
  FOR(cell, m->cells) FOR(k, m->chunks) EACH(b, 2) {
    lanes bound = LOWEST;
    EACH(n, NODES) bound = larger(bound, b ? q[HERE(n)] : -q[HERE(n)]);
    l->bounds[cell * m->chunks + k][b] = bound = pick(l->is_layer[k] > 0, bound, LOWEST);
    all[b] = larger(all[b], bound);
    FACES(c, side) {
      lanes *at = l->face_bounds[FIRST_ROW(c, side)] + b;
      *at = IS_REVISIT(c, side * P, 0) ? larger(*at, bound) : bound;
    }
  }
  EACH(b, 2) widest[b] = all[b];
}

typedef struct { lanes mean, low, high, scale; } Donor;

INLINE lanes limited(Donor d, lanes q) { return d.mean + d.scale * (clipped(q, d.low, d.high) - d.mean); }

/* Widen the bounds to the neighbours'. Then keep within them both the air that leaves a cell, and
   the mean of the air that stays. */
void limit_outflow(const Limiter *l, double dt, const lanes *q, const lanes *rho, const lanes *u,
                   const lanes *w, lanes *on_faces, lanes *on_floors) {
  const Cells *m = l->cells;
  lanes own[2][m->chunks + 2], donors[4][m->chunks + 1];
  EACH(b, 2) own[b][0] = own[b][m->chunks + 1] = LOWEST;
  EACH(part, 4) donors[part][0] = ZERO;
  FOR(cell, m->cells) {
    FOR(k, m->chunks) EACH(b, 2) own[b][k + 1] = l->bounds[cell * m->chunks + k][b];
    FOR(k, m->chunks) {
      lanes *bounds = l->bounds[cell * m->chunks + k], mass = ZERO, content = ZERO;
      EACH(b, 2) {
        bounds[b] = larger(moved(own[b] + k + 1, -1), moved(own[b] + k + 1, 1));
        FACES(c, side) bounds[b] = larger(bounds[b], l->face_bounds[FIRST_ROW(c, side)][b]);
      }
      EACH(n, NODES) {
        const lanes part = l->area[cell][n] * rho[HERE(n)];
        mass += part, content += part * q[HERE(n)];
      }
      Donor d = {.low = -bounds[0], .high = bounds[1]};
      d.mean = clipped(content / mass, d.low, d.high);

      lanes leaving = ZERO, excess = ZERO; /* of air, and of what it takes beyond the mean */
      EACH(n, NODES) EACH(side, 2) {
        const lanes *at = on_floors + HERE(n), value = side ? ceiling_of(m, at, k) : *at;
        const lanes flux = l->area[cell][n] * larger(side ? ceiling_of(m, w + HERE(n), k) : -w[HERE(n)], ZERO);
        leaving += flux, excess += flux * (clipped(value, d.low, d.high) - d.mean);
      }
      leaving *= l->per_thickness[k], excess *= l->per_thickness[k];
      FACE_POINTS(c, side, j) {
        const lanes value = on_faces[l->face[cell][c][side][j] * m->chunks + k];
        const lanes flux = larger(face_outflow(m, u, cell, k, c, side, j), ZERO);
        leaving += flux, excess += flux * (clipped(value, d.low, d.high) - d.mean);
      }
      const lanes room = (mass - dt * leaving) * pick(excess > 0, d.mean - d.low, d.high - d.mean);
      d.scale = share(larger(room, ZERO), dt * magnitude(excess));

      FACE_POINTS(c, side, j) {
        const int64_t row = l->face[cell][c][side][j];
        lanes *at = on_faces + row * m->chunks + k;
        /* Between ranks, the one that gives no air gives no value, and the two are then added. */
        *at = pick(face_outflow(m, u, cell, k, c, side, j) > 0, limited(d, *at), row < l->private_faces ? *at : ZERO);
      }
      const lanes parts[4] = {d.mean, d.low, d.high, d.scale};
      EACH(part, 4) donors[part][k + 1] = parts[part];
    }
    FOR(k, m->chunks) {
      const Donor here = {donors[0][k + 1], donors[1][k + 1], donors[2][k + 1], donors[3][k + 1]};
      const Donor below = {moved(donors[0] + k + 1, -1), moved(donors[1] + k + 1, -1),
                           moved(donors[2] + k + 1, -1), moved(donors[3] + k + 1, -1)};
      EACH(n, NODES) {
        lanes *at = on_floors + HERE(n);
        *at = pick(w[HERE(n)] > 0, limited(below, *at), pick(w[HERE(n)] < 0, limited(here, *at), ZERO));
      }
    }
  }
}

/* Clip each cell's nodes, and give what that took to those with room for it. The mean is within
   the bounds of some neighbour, so it may widen the cell's own. */
void limit_nodes(const Limiter *l, double least, double most, const lanes *rho, lanes *q) {
  const Cells *m = l->cells;
  FOR(cell, m->cells) FOR(k, m->chunks) {
    lanes weight[NODES], value[NODES], mass = ZERO, content = ZERO, taken = ZERO, room = ZERO;
    EACH(n, NODES) {
      weight[n] = l->area[cell][n] * rho[HERE(n)];
      mass += weight[n], content += weight[n] * q[HERE(n)];
    }
    const lanes mean = clipped(content / mass, ZERO + least, ZERO + most), *bounds = l->bounds[cell * m->chunks + k];
    const lanes low = smaller(-bounds[0], mean), high = larger(bounds[1], mean);
    EACH(n, NODES) value[n] = clipped(q[HERE(n)], low, high), taken += weight[n] * (q[HERE(n)] - value[n]);
    const lanes goal = pick(taken > 0, high, low);
    EACH(n, NODES) room += weight[n] * (goal - value[n]);
    const lanes part = share(magnitude(taken), magnitude(room));
    EACH(n, NODES)
      q[HERE(n)] = pick(l->is_layer[k] > 0, clipped(value[n] + part * (goal - value[n]), low, high), ZERO);
  }
}
