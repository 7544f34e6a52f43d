"""Where the levels truly lie. The mesh stays flat, and this geometry enters through the energy.

A level that would be at ζ over flat ground is at z = ζ + h b(ζ) over ground of height h.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from equipoise._geometry.levels import Levels

THINNEST = 0.05  # the part of its thickness that a layer must keep


def decay_of(levels: Levels, highest: float) -> np.ndarray:
    """b on the interfaces: (1 − ζ/H)², or a lower power if that would squeeze the lowest layer."""
    lid = levels.interfaces[-1]
    power = np.clip(0.6 * lid / highest, 1, 2) if highest > 0 else 2
    return (1 - levels.interfaces / lid) ** power


@dataclass(frozen=True)
class Heights:
    """For ground of any shape of array. The results have the levels along a new last axis."""

    levels: Levels
    ground: np.ndarray | None = None
    decay: np.ndarray | None = None
    radius: float | None = None  # of the planet, if its atmosphere is deep

    @property
    def has_ground(self) -> bool:
        return self.ground is not None

    @property
    def is_flat(self) -> bool:
        """Then the unknowns are the true wind and densities."""
        return self.ground is None and self.radius is None

    @cached_property
    def layer_decay(self) -> np.ndarray:
        assert self.decay is not None
        return (self.decay[:-1] + self.decay[1:]) / 2

    @cached_property
    def db_dzeta(self) -> np.ndarray:
        """∂b/∂ζ in the layers."""
        assert self.decay is not None
        return np.diff(self.decay) / self.levels.thickness

    @cached_property
    def interface_db_dzeta(self) -> np.ndarray:
        """∂b/∂ζ from the ground to the lid."""
        return np.append(self.levels.interface_mean(self.db_dzeta), self.db_dzeta[-1])

    @cached_property
    def surface(self) -> np.ndarray:
        """The height of the ground, with an axis for the levels."""
        return np.zeros(1) if self.ground is None else self.ground[..., None]

    @cached_property
    def middles(self) -> np.ndarray:
        flat = self.levels.middles
        return flat + self.surface * self.layer_decay if self.has_ground else flat

    @cached_property
    def interfaces(self) -> np.ndarray:
        flat = self.levels.interfaces
        return flat if self.decay is None else flat + self.surface * self.decay

    @cached_property
    def dz_dzeta(self) -> np.ndarray | float:
        """J = ∂z/∂ζ in the layers."""
        return 1 + self.surface * self.db_dzeta if self.has_ground else 1.0

    @cached_property
    def floor_dz_dzeta(self) -> np.ndarray | float:
        """J on each layer's floor."""
        return 1 + self.surface * self.interface_db_dzeta[:-1] if self.has_ground else 1.0

    @cached_property
    def radius_ratio(self) -> np.ndarray | float:
        """σ = r/a in the layers."""
        return 1 + self.middles / self.radius if self.radius else 1.0

    @cached_property
    def volume_jacobian(self) -> np.ndarray | float:
        """The true volume over the flat one."""
        return self.dz_dzeta * self.radius_ratio**2
