/* One cell's operators between the Gauss points and a vector's rows, on LANES levels.
   Component c has LINES(c) lines of POINTS(c) values. A slice has one line in y, with no slope. */
#define Q (P + 1)
#define P_BETA (IS_SLICE ? 1 : P)
#define NODES (P * P_BETA)
#define IS_FLAT(c) (c && IS_SLICE)
#define LINES(c) (IS_FLAT(c) ? 1 : Q)
#define POINTS(c) (c ? P : P_BETA)
#define NODE(c, i, j) (c ? (j) * P_BETA + (i) : (i) * P_BETA + (j)) /* i is along the component */
#define SLOTS(c, line, j) EACH(c, 2) EACH(j, POINTS(c)) EACH(line, LINES(c))

/* What the rows hold. With IS_SINGLE they take half the memory. */
#if IS_SINGLE
typedef float real;
#else
typedef double real;
#endif
typedef real reals __attribute__((vector_size(sizeof(real) * LANES), aligned(sizeof(real))));
#define WIDE(x) __builtin_convertvector(x, lanes)
#define NARROW(x) __builtin_convertvector(x, reals)

typedef struct {
  int64_t cells, rows, chunks;
  const int32_t (*row)[2][Q][P];
  const double (*sign)[2][Q][P];
  const uint8_t (*revisits)[2][Q][P]; /* has an earlier slot of this rank had the row? */
  const double (*inverse_determinant)[NODES];
} Cells;

#define AT(c, line, j) (m->row[cell][c][line][j] * m->chunks + k)
#define IS_REVISIT(c, line, j) ((line == 0 || line == P) && m->revisits[cell][c][line][j])

/* The load of the gradient of a scalar, which is given for this cell alone. */
INLINE void gradient(const Cells *m, int64_t cell, const lanes *restrict scalar, reals *restrict load) {
  FOR(k, m->chunks) SLOTS(c, line, j) {
    lanes sum = -ZERO;
    if (!IS_FLAT(c))
      EACH(i, P) {
        const double weight = WEIGHTS[i] * (IS_SLICE ? 1 : WEIGHTS[j]);
        sum -= weight * SLOPE[i][line] * scalar[NODE(c, i, j) * m->chunks + k];
      }
    const reals share = NARROW(m->sign[cell][c][line][j] * sum); /* so that equal shares cancel */
    load[AT(c, line, j)] = IS_REVISIT(c, line, j) ? load[AT(c, line, j)] + share : share;
  }
}

/* A scalar's values on the rows, again for this cell alone. On an edge each cell gives half. */
INLINE void cell_to_rows(const Cells *m, int64_t cell, const lanes *restrict values, reals *restrict out) {
  FOR(k, m->chunks) SLOTS(c, line, j) {
    const lanes *scalar = values + k;
    lanes sum = -ZERO;
    if (IS_FLAT(c)) sum = scalar[j * m->chunks];
    else
      EACH(i, P)
        sum += (line % P ? 1 : 0.5) * TO_LINES[line][i] * scalar[NODE(c, i, j) * m->chunks];
    out[AT(c, line, j)] = IS_REVISIT(c, line, j) ? out[AT(c, line, j)] + NARROW(sum) : NARROW(sum);
  }
}

void to_rows(const Cells *m, const lanes *restrict field, reals *restrict out) {
  FOR(cell, m->cells) cell_to_rows(m, cell, field + cell * NODES * m->chunks, out);
}
