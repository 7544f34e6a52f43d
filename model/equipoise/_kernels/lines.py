"""What `lines.h` needs to know of the grid."""

from typing import Any

from equipoise._geometry.grid import Grid
from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Struct


def line_definitions(grid: Grid) -> dict[str, Any]:
    line = grid.interval
    return {
        "P": grid.degree,
        "IS_SLICE": int(grid.chart.is_slice),
        "WEIGHTS": line.gauss_weights,
        "SLOPE": line.slope,
        "TO_LINES": line.gauss_to_lobatto,
        "TO_NODES": line.lobatto_to_gauss,
    }


def cells_struct(grid: Grid) -> Struct:
    rows = grid.vector_rows
    sizes = grid.cell_count, rows.count, grid.levels.width // LANES
    return Struct(
        *sizes, rows.of_slot, grid.vector_signs, rows.revisits, 1 / grid.gauss.determinant
    )
