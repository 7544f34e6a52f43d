/* What the C of `cells.py` is written in. A kernel takes one cell and LANES levels at a time.

   A field is rows of `chunks` × LANES levels. An interface has the index of the layer above it,
   and the ground and all padding hold zeros. A cell's values are flat arrays of [α][β]. */
#define Q (P + 1)
#define P_BETA (IS_SLICE ? 1 : P)
#define Q_BETA (IS_SLICE ? 1 : Q)

typedef struct {
  int64_t chunks;
  const int32_t (*vector_rows)[2][Q][P]; /* each component has P values on each of Q lines */
  const double (*vector_signs)[2][Q][P];
  const uint8_t (*vector_revisits)[2][Q][P]; /* has an earlier slot written to this row? */
  const int32_t (*face_rows)[2][2][P];
  const uint8_t (*face_revisits)[2][2][P];
  const int32_t (*node_rows)[Q * Q_BETA];
  const uint8_t (*node_revisits)[Q * Q_BETA];
  const double (*inverse_column_area)[P * P_BETA], (*inverse_node_area)[Q * Q_BETA];
  const bits *is_layer, *is_interior;
  const uint8_t *is_wanted; /* by column */
} Grid;

typedef struct { const Grid *grid; int64_t cell, next_cell, chunk; } Here;

#define EVERYWHERE(here) \
  FOR(cell, cells) if (grid->is_wanted[cell * P * P_BETA]) FOR(chunk, grid->chunks) \
  for (Here here = {grid, cell, cell + (cell + 1 < cells), chunk}; here.grid; here.grid = 0)

/* Reading and writing ------------------------------------------------------------------------ */

enum { COLUMN_ROWS, VECTOR_ROWS, FACE_ROWS, NODE_ROWS, CELL_ROWS };
typedef struct { int64_t row; double sign; int is_revisit; } Slot;

INLINE Slot slot(Here p, int rows, int component, int n) {
  const Grid *g = p.grid;
  if (rows == COLUMN_ROWS) return (Slot){p.cell * P * P_BETA + n, 1, 0};
  if (rows == NODE_ROWS) return (Slot){g->node_rows[p.cell][n], 1, g->node_revisits[p.cell][n]};
  if (rows == CELL_ROWS) return (Slot){p.cell, 1, 0};
  if (rows == FACE_ROWS) {
    const int side = component ? n % 2 : n / P_BETA, j = component ? n / 2 : n % P_BETA;
    return (Slot){g->face_rows[p.cell][component][side][j], 1,
                  g->face_revisits[p.cell][component][side][j]};
  }
  const int line = component ? n % Q_BETA : n / P_BETA, j = component ? n / Q_BETA : n % P_BETA;
  return (Slot){g->vector_rows[p.cell][component][line][j],
                g->vector_signs[p.cell][component][line][j],
                (line == 0 || line == P) && g->vector_revisits[p.cell][component][line][j]};
}

/* Below the ground and above the lid, a field is zero. */
INLINE lanes load(Here p, int rows, const lanes *field, int component, int shift, int n) {
  const Slot s = slot(p, rows, component, n);
  const lanes *at = field + s.row * p.grid->chunks + p.chunk;
  if ((shift < 0 && p.chunk == 0) || (shift > 0 && p.chunk == p.grid->chunks - 1))
    return s.sign * shifted(*at, shift, 0);
  return s.sign * *(const lanes *)((const double *)at + shift);
}

INLINE void store(Here p, int rows, lanes *field, int component, int n, double scale, lanes value,
                  const bits *is_kept, int add) {
  const Slot s = slot(p, rows, component, n);
  lanes *at = field + s.row * p.grid->chunks + p.chunk;
  value = pick(is_kept[p.chunk], scale * s.sign * value, ZERO);
  *at = add || s.is_revisit ? *at + value : value;
}

/* This chunk's share of the rows of a later cell. Those on a vector's edges may lie far away. */
INLINE void prefetch(Here p, int rows, const lanes *field) {
  const int own_rows =
      rows == CELL_ROWS ? 1 : (rows == FACE_ROWS ? 2 : rows == VECTOR_ROWS ? 2 * P : P) * P_BETA;
  const int64_t chunks = p.grid->chunks;
  EACH(n, own_rows) PREFETCH(field + ((p.cell + 3) * chunks + p.chunk) * own_rows + n);
  if (rows == VECTOR_ROWS && !IS_SLICE)
    EACH(c, 2) EACH(side, 2) EACH(j, P)
      PREFETCH(field + p.grid->vector_rows[p.next_cell][c][side * P][j] * chunks + p.chunk);
}

/* Sum factorisation ---------------------------------------------------------------------------

   The matrices are constants and the loops are unrolled, so the compiler drops their zeros and
   ones. It also drops the addition to −0.0, which it must not do for +0.0. */

#define SUMS(name, count) lanes name[count]; EACH(n, count) name[n] = -ZERO

/* Multiply the middle axis of in[before][columns][after] by the matrix, and add that to `out`. */
INLINE void along_axis(int before, int after, int rows, int columns, const double *matrix,
                       const lanes *in, lanes *out) {
  EACH(b, before) EACH(i, rows) EACH(a, after) EACH(j, columns)
    if (matrix[i * columns + j] != 0)
      out[(b * rows + i) * after + a] += matrix[i * columns + j] * in[(b * columns + j) * after + a];
}

#define ROWS(matrix) (int)(sizeof matrix / sizeof matrix[0])
#define COLUMNS(matrix) (int)(sizeof matrix[0] / sizeof matrix[0][0])

/* out += (alpha ⊗ beta) in */
#define CONTRACT(alpha, beta, in, out) \
  do { \
    SUMS(half, ROWS(alpha) * COLUMNS(beta)); \
    along_axis(1, COLUMNS(beta), ROWS(alpha), COLUMNS(alpha), (const double *)alpha, in, half); \
    along_axis(ROWS(alpha), 1, ROWS(beta), COLUMNS(beta), (const double *)beta, half, out); \
  } while (0)
