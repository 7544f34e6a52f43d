/* Into and out of the vertical step's vectors, and its stopping test. */

/* Spare lanes of the last block repeat the last column. */
void pack(const Columns *g, const double *field, int64_t slot, lanes *vector) {
  FOR(b, g->blocks) {
    lanes *to = block(g, vector, b).w + slot * g->levels;
    const double *from[LANES];
    EACH(l, LANES)
      from[l] = field + g->width * (b * LANES + l < g->columns ? b * LANES + l : g->columns - 1);
    LAYERS(j) {
      PREFETCH(from[0] + (g->width + j) * LANES), PREFETCH(to + 4 * g->levels + j);
      double level[LANES];
      EACH(l, LANES) level[l] = from[l][j];
      to[j] = lanes_of(level);
    }
  }
}

void unpack(const Columns *g, const lanes *vector, int64_t slot, double *restrict field) {
  FOR(b, g->blocks) {
    const lanes *from = block(g, vector, b).w + slot * g->levels;
    double *to = field + b * LANES * g->width;
    const int64_t count = g->columns - b * LANES;
    LAYERS(j) {
      PREFETCH(to + (g->width + j) * LANES), PREFETCH(from + 4 * g->levels + j);
      EACH(l, LANES) if (l < count) to[l * g->width + j] = from[j][l];
    }
  }
}

/* For each field and column, |update|² / |value|². */
void relative_updates(const Columns *g, const lanes *update, const lanes *value, lanes *out) {
  FOR(b, g->blocks) {
    const lanes *dx = block(g, update, b).w, *x = block(g, value, b).w;
    lanes change[4] = {0}, size[4] = {0};
    LAYERS(j) EACH(f, 4) {
      PREFETCH(dx + 4 * (g->levels + j) + f), PREFETCH(x + 4 * (g->levels + j) + f);
      change[f] += dx[f * g->levels + j] * dx[f * g->levels + j];
      size[f] += x[f * g->levels + j] * x[f * g->levels + j];
    }
    EACH(f, 4) out[f * g->blocks + b] = change[f] / (size[f] + 1e-200); /* w may be 0/0 */
  }
}
