/* The terms of `_equations/horizontal.py`, by sum factorisation, one cell and LANES levels at a
   time. Loads are per unit thickness, so that every level has the same two-dimensional matrices.

   A field is rows of `chunks` × LANES levels. An interface has the index of the layer above it,
   and the ground and all padding hold zeros. Within a cell, a scalar has P × P values at the Gauss
   points, and a vector has two components, each of P values along P + 1 lines across it. */
#define Q (P + 1)

typedef struct {
  int64_t cells, chunks;
  const int32_t (*vector_rows)[2][Q][P];
  const double (*vector_signs)[2][Q][P];
  const uint8_t (*vector_revisits)[2][Q][P]; /* has an earlier cell written to this row? */
  const int32_t (*node_rows)[Q][Q];
  const uint8_t (*node_revisits)[Q][Q];
  const double (*mass_metric)[Q][Q][3]; /* weight × JᵀJ / det J: αα, αβ, ββ */
  const double (*coriolis)[Q][Q];
  const double (*inverse_area)[P][P];
  const lanes *padding;                   /* 1 above the top layer */
  const lanes *lower_share, *upper_share; /* of the two layers in an interface's mean */
  const lanes *inverse_gap;               /* 1/h at interior interfaces */
  const lanes *inverse_thickness;
} Grid;

typedef struct { lanes at[P][P]; } Scalar;       /* at the Gauss points */
typedef struct { lanes at[2][Q][P]; } Vector;    /* degrees of freedom, or a load on them */
typedef struct { lanes at[Q][Q]; } Nodal;        /* at the Lobatto points */
typedef struct { Nodal alpha, beta; } NodalPair; /* a vector there */
typedef struct { const Grid *grid; int64_t cell, next_cell, chunk; } Place;

#define EVERYWHERE(here)                                                         \
  FOR(cell, grid->cells) FOR(chunk, grid->chunks)                                \
  for (Place here = {grid, cell, cell + (cell + 1 < grid->cells), chunk}; here.grid; here.grid = 0)
#define GAUSS_POINTS(i, j) EACH(i, P) EACH(j, P)
#define LOBATTO_POINTS(i, j) EACH(i, Q) EACH(j, Q)
#define VECTOR_SLOTS(c, i, j) EACH(c, 2) EACH(i, Q) EACH(j, P)

/* Reading and writing ------------------------------------------------------------------------ */

enum { BELOW = -1, HERE = 0, ABOVE = 1 };

#define COLUMN(p, i, j) ((p.cell * P + i) * P + j)
#define CELLS_AHEAD 3

/* This chunk's share of the rows of a later cell, given how many rows a cell has of its own. */
INLINE void prefetch_ahead(Place p, const lanes *field, int rows) {
  const lanes *start = field + ((p.cell + CELLS_AHEAD) * p.grid->chunks + p.chunk) * rows;
  EACH(n, rows) PREFETCH(start + n);
}

/* Rows on a cell's edges may lie far from the others. */
INLINE void prefetch_vector(Place p, const lanes *field) {
  prefetch_ahead(p, field, 2 * P * P);
  EACH(c, 2) EACH(side, 2) EACH(j, P)
    PREFETCH(field + p.grid->vector_rows[p.next_cell][c][side * P][j] * p.grid->chunks + p.chunk);
}

INLINE lanes read_row(Place p, const lanes *field, int64_t row, int shift) {
  const lanes *at = field + row * p.grid->chunks + p.chunk;
  if (shift == BELOW && p.chunk == 0) return shifted(*at, BELOW, 0);
  if (shift == ABOVE && p.chunk == p.grid->chunks - 1) return shifted(*at, ABOVE, 0);
  return *(const lanes *)((const double *)at + shift);
}

INLINE void write_row(Place p, lanes *field, int64_t row, lanes value, int add) {
  lanes *at = field + row * p.grid->chunks + p.chunk;
  *at = add ? *at + value : value;
}

INLINE Scalar read_scalar(Place p, const lanes *field, int shift) {
  Scalar s;
  if (shift == HERE) prefetch_ahead(p, field, P * P);
  GAUSS_POINTS(i, j) s.at[i][j] = read_row(p, field, COLUMN(p, i, j), shift);
  return s;
}

INLINE Vector read_vector(Place p, const lanes *field, int shift) {
  Vector v;
  if (shift == HERE) prefetch_vector(p, field);
  VECTOR_SLOTS(c, i, j)
    v.at[c][i][j] = p.grid->vector_signs[p.cell][c][i][j] *
                    read_row(p, field, p.grid->vector_rows[p.cell][c][i][j], shift);
  return v;
}

INLINE Nodal read_nodal(Place p, const lanes *field) {
  Nodal n;
  prefetch_ahead(p, field, P * P);
  LOBATTO_POINTS(i, j) n.at[i][j] = read_row(p, field, p.grid->node_rows[p.cell][i][j], HERE);
  return n;
}

INLINE void write_scalar(Place p, lanes *field, Scalar s, double scale) {
  prefetch_ahead(p, field, P * P);
  GAUSS_POINTS(i, j) write_row(p, field, COLUMN(p, i, j), scale * s.at[i][j], 0);
}

INLINE void write_load(Place p, lanes *field, Vector load, double scale, int add) {
  prefetch_vector(p, field);
  VECTOR_SLOTS(c, i, j)
    write_row(p, field, p.grid->vector_rows[p.cell][c][i][j],
              scale * p.grid->vector_signs[p.cell][c][i][j] * load.at[c][i][j],
              add || ((i == 0 || i == P) && p.grid->vector_revisits[p.cell][c][i][j]));
}

/* To the Lobatto points, and the transposes that test against the bases ---------------------- */

INLINE Nodal scalar_values(Scalar s) {
  lanes half[Q][P] = {0};
  Nodal n = {0};
  EACH(q, Q) GAUSS_POINTS(i, j) half[q][j] += TO_LOBATTO[q][i] * s.at[i][j];
  LOBATTO_POINTS(q, r) EACH(j, P) n.at[q][r] += TO_LOBATTO[r][j] * half[q][j];
  return n;
}

/* The projection onto scalars of values that already carry their quadrature weights. */
INLINE Scalar project(Place p, Nodal n) {
  lanes half[Q][P] = {0};
  Scalar s = {0};
  LOBATTO_POINTS(q, r) EACH(j, P) half[q][j] += TO_LOBATTO[r][j] * n.at[q][r];
  EACH(q, Q) GAUSS_POINTS(i, j) s.at[i][j] += TO_LOBATTO[q][i] * half[q][j];
  GAUSS_POINTS(i, j) s.at[i][j] *= p.grid->inverse_area[p.cell][i][j];
  return s;
}

INLINE NodalPair vector_values(Vector v) {
  NodalPair n = {0};
  LOBATTO_POINTS(line, q) EACH(j, P) {
    n.alpha.at[line][q] += TO_LOBATTO[q][j] * v.at[0][line][j];
    n.beta.at[q][line] += TO_LOBATTO[q][j] * v.at[1][line][j];
  }
  return n;
}

INLINE Vector test_vectors(NodalPair n) {
  Vector load = {0};
  LOBATTO_POINTS(line, q) EACH(j, P) {
    load.at[0][line][j] += TO_LOBATTO[q][j] * n.alpha.at[line][q];
    load.at[1][line][j] += TO_LOBATTO[q][j] * n.beta.at[q][line];
  }
  return load;
}

/* Multiply by the metric and the weights: a plain dot product with the result is an integral. */
INLINE NodalPair weighted(Place p, NodalPair v) {
  NodalPair m;
  LOBATTO_POINTS(q, r) {
    const double *metric = p.grid->mass_metric[p.cell][q][r];
    m.alpha.at[q][r] = metric[0] * v.alpha.at[q][r];
    m.beta.at[q][r] = metric[2] * v.beta.at[q][r];
    if (!RECTANGULAR) {
      m.alpha.at[q][r] += metric[1] * v.beta.at[q][r];
      m.beta.at[q][r] += metric[1] * v.alpha.at[q][r];
    }
  }
  return m;
}

INLINE Nodal dot(NodalPair a, NodalPair b) {
  Nodal n;
  LOBATTO_POINTS(q, r)
    n.at[q][r] = a.alpha.at[q][r] * b.alpha.at[q][r] + a.beta.at[q][r] * b.beta.at[q][r];
  return n;
}

INLINE Vector mass_times(Place p, Vector v) {
  if (!RECTANGULAR) return test_vectors(weighted(p, vector_values(v)));
  /* On a rectangle the quadrature along a line is exact, so the matrix is diagonal. */
  const double *corner = p.grid->mass_metric[p.cell][0][0];
  VECTOR_SLOTS(c, i, j)
    v.at[c][i][j] *= corner[2 * c] * (LOBATTO_WEIGHT[i] * GAUSS_WEIGHT[j] /
                                      (LOBATTO_WEIGHT[0] * LOBATTO_WEIGHT[0]));
  return v;
}

/* load − ⟨s, ∇·v⟩. The metric cancels. */
INLINE Vector plus_gradient(Vector load, Scalar s) {
  EACH(line, Q) GAUSS_POINTS(i, j) {
    load.at[0][line][j] -= GAUSS_WEIGHT[i] * GAUSS_WEIGHT[j] * SLOPE[i][line] * s.at[i][j];
    load.at[1][line][i] -= GAUSS_WEIGHT[i] * GAUSS_WEIGHT[j] * SLOPE[j][line] * s.at[i][j];
  }
  return load;
}

/* 1/ρ at the Lobatto points, finite in the padding too. */
INLINE Nodal specific_volume(Place p, const lanes *rho) {
  Nodal n = scalar_values(read_scalar(p, rho, HERE));
  LOBATTO_POINTS(q, r) n.at[q][r] = 1 / (n.at[q][r] + p.grid->padding[p.chunk]);
  return n;
}

/* The terms. Each has the name of its form. ------------------------------------------------- */

void flux(const Grid *grid, const lanes *scalar, const lanes *u, lanes *out, int64_t add) {
  EVERYWHERE(p) {
    Nodal s = scalar_values(read_scalar(p, scalar, HERE));
    NodalPair f = weighted(p, vector_values(read_vector(p, u, HERE)));
    LOBATTO_POINTS(q, r) f.alpha.at[q][r] *= s.at[q][r], f.beta.at[q][r] *= s.at[q][r];
    write_load(p, out, test_vectors(f), 1, add);
  }
}

void gradient(const Grid *grid, const lanes *scalar, lanes *out, double scale, int64_t add) {
  EVERYWHERE(p)
    write_load(p, out, plus_gradient((Vector){0}, read_scalar(p, scalar, HERE)), scale, add);
}

void divergence(const Grid *grid, const lanes *u, lanes *out) {
  EVERYWHERE(p) {
    Vector v = read_vector(p, u, HERE);
    Scalar div;
    GAUSS_POINTS(i, j) {
      lanes sum = ZERO;
      EACH(line, Q) sum += SLOPE[i][line] * v.at[0][line][j] + SLOPE[j][line] * v.at[1][line][i];
      div.at[i][j] = GAUSS_WEIGHT[i] * GAUSS_WEIGHT[j] * grid->inverse_area[cell][i][j] * sum;
    }
    write_scalar(p, out, div, 1);
  }
}

/* `inverse_mass` is that of the whole node, so the ranks' shares add up to ζ. */
void vertical_vorticity(const Grid *grid, const double *inverse_mass, const lanes *u, lanes *out) {
  EVERYWHERE(p) {
    Vector m = mass_times(p, read_vector(p, u, HERE));
    prefetch_ahead(p, out, P * P);
    LOBATTO_POINTS(q, r) {
      lanes sum = ZERO;
      EACH(j, P) sum += SLOPE[j][r] * m.at[0][q][j] - SLOPE[j][q] * m.at[1][r][j];
      int64_t row = grid->node_rows[cell][q][r];
      write_row(p, out, row, inverse_mass[row] * sum, grid->node_revisits[cell][q][r]);
    }
  }
}

/* ω is held as the shear S = ∂u/∂z − ∇w, with ω = k × S. Then it has the mass matrix of u. */
void horizontal_vorticity(const Grid *grid, const lanes *u, const lanes *w, lanes *out) {
  EVERYWHERE(p) {
    Vector shear = read_vector(p, u, HERE), below = read_vector(p, u, BELOW);
    VECTOR_SLOTS(c, i, j)
      shear.at[c][i][j] = (below.at[c][i][j] - shear.at[c][i][j]) * grid->inverse_gap[chunk];
    write_load(p, out, plus_gradient(mass_times(p, shear), read_scalar(p, w, HERE)), -1, 0);
  }
}

/* The horizontal part of ∇×ω, which is −∂S/∂z. */
void vorticity_curl(const Grid *grid, const lanes *shear, lanes *out) {
  EVERYWHERE(p) {
    Vector curl = read_vector(p, shear, HERE), above = read_vector(p, shear, ABOVE);
    VECTOR_SLOTS(c, i, j)
      curl.at[c][i][j] = (curl.at[c][i][j] - above.at[c][i][j]) * grid->inverse_thickness[chunk];
    write_load(p, out, mass_times(p, curl), 1, 0);
  }
}

void vector_laplacian(const Grid *grid, const lanes *div, const lanes *zeta, lanes *out,
                      double scale, int64_t add) {
  EVERYWHERE(p) {
    Nodal z = read_nodal(p, zeta);
    Vector skew = {0};
    LOBATTO_POINTS(line, q) EACH(j, P) {
      skew.at[0][line][j] -= SLOPE[j][q] * z.at[line][q];
      skew.at[1][line][j] += SLOPE[j][q] * z.at[q][line];
    }
    write_load(p, out, plus_gradient(mass_times(p, skew), read_scalar(p, div, HERE)), scale, add);
  }
}

void horizontal_kinetic(const Grid *grid, const lanes *u, lanes *out) {
  EVERYWHERE(p) {
    NodalPair v = vector_values(read_vector(p, u, HERE));
    write_scalar(p, out, project(p, dot(v, weighted(p, v))), 0.5);
  }
}

/* Both parts of the vortex force. That on u is added to `load`, and that on w is written. */
void vortex_force(const Grid *grid, const lanes *rho, const lanes *zeta, const lanes *shear,
                  const lanes *mass_flux, const lanes *vertical_flux, lanes *load, lanes *on_w) {
  Scalar from_below = {0};
  EVERYWHERE(p) {
    Nodal volume = specific_volume(p, rho), z = read_nodal(p, zeta);
    NodalPair U = vector_values(read_vector(p, mass_flux, HERE)), force;
    LOBATTO_POINTS(q, r) {
      lanes pv = LOBATTO_WEIGHT[q] * LOBATTO_WEIGHT[r] * volume.at[q][r] *
                 (z.at[q][r] + grid->coriolis[cell][q][r]);
      force.alpha.at[q][r] = -pv * U.beta.at[q][r];
      force.beta.at[q][r] = pv * U.alpha.at[q][r];
    }
    Scalar work[2]; /* S·U/ρ on the layer's floor and ceiling */
    EACH(face, 2) {
      NodalPair S = weighted(p, vector_values(read_vector(p, shear, face)));
      Nodal W = scalar_values(read_scalar(p, vertical_flux, face));
      LOBATTO_POINTS(q, r) {
        S.alpha.at[q][r] *= volume.at[q][r], S.beta.at[q][r] *= volume.at[q][r];
        force.alpha.at[q][r] += W.at[q][r] / 2 * S.alpha.at[q][r];
        force.beta.at[q][r] += W.at[q][r] / 2 * S.beta.at[q][r];
      }
      work[face] = project(p, dot(S, U));
    }
    write_load(p, load, test_vectors(force), 1, 1);
    GAUSS_POINTS(i, j) {
      lanes below = shifted(work[1].at[i][j], BELOW, from_below.at[i][j][LANES - 1]);
      work[0].at[i][j] =
          grid->lower_share[chunk] * below + grid->upper_share[chunk] * work[0].at[i][j];
    }
    write_scalar(p, on_w, work[0], -1);
    from_below = work[1];
  }
}
