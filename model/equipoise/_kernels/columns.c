/* Into and out of the vertical step's vectors, and its stopping test. */

/* field + scale × (first + second), if those are given. Spare lanes repeat the last column. */
void pack(const Columns *g, const lanes *field, double scale, const lanes *first,
          const lanes *second, int64_t slot, lanes *vector) {
  const int64_t chunks = g->width / LANES;
  FOR(b, g->blocks) {
    lanes *to = block(g, vector, b).w + slot * g->levels, tile[LANES];
    const int64_t count = g->columns - b * LANES;
    FOR(k, chunks) {
      EACH(l, LANES) {
        const int64_t ahead = (b + 1) * g->width + k * LANES + l;
        const int64_t at = (b * LANES + (l < count ? l : count - 1)) * chunks + k;
        PREFETCH(field + ahead), PREFETCH(to + 4 * g->levels + k * LANES + l);
        if (first) PREFETCH(first + ahead), PREFETCH(second + ahead);
        tile[l] = first ? field[at] + scale * (first[at] + second[at]) : field[at];
      }
      transpose(tile);
      EACH(l, LANES) if (k * LANES + l < g->levels) to[k * LANES + l] = tile[l];
    }
  }
}

void unpack(const Columns *g, const lanes *vector, int64_t slot, lanes *restrict field) {
  const int64_t chunks = g->width / LANES;
  FOR(b, g->blocks) {
    const lanes *from = block(g, vector, b).w + slot * g->levels;
    FOR(k, chunks) {
      lanes tile[LANES];
      EACH(l, LANES) {
        PREFETCH(field + (b + 1) * g->width + k * LANES + l);
        PREFETCH(from + 4 * g->levels + k * LANES + l);
        tile[l] = k * LANES + l < g->levels ? from[k * LANES + l] : ZERO;
      }
      transpose(tile);
      EACH(l, LANES) if (b * LANES + l < g->columns) field[(b * LANES + l) * chunks + k] = tile[l];
    }
  }
}

/* For each field and column, |update|² / |value|². */
INLINE void relative_update(const Columns *g, int64_t b, const lanes *dx, const lanes *x, lanes *out) {
  lanes change[4] = {0}, size[4] = {0};
  LAYERS(j) EACH(f, 4) {
    change[f] += dx[f * g->levels + j] * dx[f * g->levels + j];
    size[f] += x[f * g->levels + j] * x[f * g->levels + j];
  }
  EACH(f, 4) out[f * g->blocks + b] = change[f] / (size[f] + 1e-200); /* w may be 0/0 */
}

void relative_updates(const Columns *g, const lanes *update, const lanes *value, lanes *out) {
  FOR(b, g->blocks) relative_update(g, b, block(g, update, b).w, block(g, value, b).w, out);
}
