/* The vertical step's vectors are blocks of LANES columns: [block][w, ρ, Θ, Π][level][lane].
   Interface i is the floor of layer i. The ground keeps a row that says w = 0; the lid has none. */

typedef struct {
  int64_t blocks, columns, levels, width;
  const double *thickness, *gap, *lower_share, *upper_share, *damping;
  const double *inverse_thickness, *inverse_gap;
  const lanes *conductance; /* over terrain, the derivative of dζ/dt by the stored w */
} Columns;

typedef struct { lanes *restrict w, *restrict rho, *restrict rho_theta, *restrict exner; } Block;

INLINE Block block(const Columns *g, const lanes *vector, int64_t number) {
  lanes *start = (lanes *)vector + 4 * g->levels * number;
  return (Block){start, start + g->levels, start + 2 * g->levels, start + 3 * g->levels};
}

/* Ask for one level's share of the next block. */
INLINE void prefetch_next(const Columns *g, Block b, int unknowns, int64_t level) {
  EACH(n, unknowns) PREFETCH(b.w + 4 * g->levels + unknowns * level + n);
}

#define CONDUCTANCE(b, i) (HAS_GROUND ? g->conductance[(b) * g->levels + (i)] : ZERO + 1)
#define LAYERS(j) FOR(j, g->levels)
#define INTERIOR(i) for (int64_t i = 1; i < g->levels; i++)
#define MEAN(field, i) (g->lower_share[i] * (field)[(i) - 1] + g->upper_share[i] * (field)[i])
#define JUMP(field, i) ((field)[i] - (field)[(i) - 1])
#define CEILING(w, j) ((j) + 1 < g->levels ? (w)[(j) + 1] : ZERO)
#define FLOOR(w, j) ((j) > 0 ? (w)[j] : ZERO)
