"""The residuals of the vertical step, assembled by Firedrake."""

import numpy as np

from equipoise._equations.column import UNKNOWNS, VerticalPowers, VerticalTerms, column_forms
from equipoise._experiment.settings import Settings
from equipoise._forms.assembled import AssembledTerms
from equipoise._kernels.columns import Columns


class AssembledVerticalTerms(VerticalTerms):
    def __init__(
        self,
        terms: AssembledTerms,
        columns: Columns,
        settings: Settings,
        background_theta: np.ndarray,
    ) -> None:
        self._transfer, self._columns = terms.assembler.transfer, columns
        self._metric = m = terms.metric("gauss")
        self._residuals, self._powers = (
            [terms.assembler.rows(form) for form in forms]
            for forms in column_forms(settings, columns.damping, columns.grid.spacing, m)
        )
        self._diagnose = terms.diagnosis(m)
        self._transfer.to_function(background_theta, m.function("background_theta", "rho"))
        self._slope_velocities: dict[str, np.ndarray] = {}
        self._fields = [columns.grid.new(space) for space in UNKNOWNS.values()]

    def residual(self, old: np.ndarray, star: np.ndarray, new: np.ndarray, out: np.ndarray) -> None:
        grid, fields = self._columns.grid, self._fields
        self._read(old=old, star=star, new=new)
        on_ground = fields[0][:, 0].copy()
        for rows, field in zip(self._residuals, fields, strict=False):
            field[:, : grid.levels.count] = rows() / grid.column_area[:, None]
        fields[0][:, 0] = on_ground
        self._columns.pack(fields, out)

    def set_slope_velocity(self, level: str, slope_velocity: np.ndarray) -> None:
        self._slope_velocities[f"{level}_slope_velocity"] = slope_velocity.copy()

    def powers(self, old: np.ndarray, new: np.ndarray) -> VerticalPowers:
        self._read(old=old, new=new)
        return VerticalPowers(*(rows().sum() for rows in self._powers))

    def _read(self, **levels: np.ndarray) -> None:
        self._metric.numbers["dt"].assign(self.dt)
        for level, vector in levels.items():
            self._columns.unpack(vector, self._fields)
            for (name, space), field in zip(UNKNOWNS.items(), self._fields, strict=True):
                self._transfer.to_function(field, self._metric.function(f"{level}_{name}", space))
        for name, values in self._slope_velocities.items():
            self._transfer.to_function(values, self._metric.function(name, "rho"))
        self._diagnose()
