"""The layers and interfaces, which are the same in every column."""

import numpy as np

from equipoise._process.lanes import lanes

# Doubles that a kernel treats at once. The ranks agree on it as Firedrake starts, so nothing may
# import this module before then.
LANES = lanes()


class Levels:
    """Interface i is the floor of layer i. Arrays hold interfaces 0 … L − 1: w is 0 at the lid."""

    def __init__(self, interfaces: np.ndarray) -> None:
        self.count = len(interfaces) - 1
        self.width = -(-self.count // LANES) * LANES
        self.interfaces = interfaces
        self.middles = (interfaces[:-1] + interfaces[1:]) / 2
        self.thickness = np.diff(interfaces)  # d
        below = np.concatenate([[0], self.thickness[:-1]])
        self.gap = (below + self.thickness) / 2  # h
        self.gap_to_lid = np.append(self.gap, self.thickness[-1] / 2)
        # ⟨a⟩ = lower_share a[i − 1] + upper_share a[i]
        self.lower_share = below / (2 * self.gap)
        self.upper_share = self.thickness / (2 * self.gap)
        self.is_interior = np.arange(self.count) > 0
        self.has_two_neighbours = self.is_interior & self.is_interior[::-1]  # of layers

    def padded(self, values: np.ndarray) -> np.ndarray:
        """Fill the last axis with zeros up to the width of a field."""
        return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, self.width - self.count)])

    def jump(self, values: np.ndarray) -> np.ndarray:
        """δ along the last axis, from layers to interfaces."""
        return np.diff(values, prepend=values[..., :1])

    def interface_theta(self, rho: np.ndarray, rho_theta: np.ndarray, transport: str) -> np.ndarray:
        """As the forms diagnose it."""
        if transport == "paper":
            return self.interface_mean(rho_theta) / self.interface_mean(rho)
        return (rho_theta / rho + np.roll(rho_theta / rho, 1, axis=-1)) / 2

    def interface_mean(self, values: np.ndarray) -> np.ndarray:
        """⟨·⟩ along the last axis."""
        return self.lower_share * np.roll(values, 1, axis=-1) + self.upper_share * values
