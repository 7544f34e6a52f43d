"""What the solves of one step took."""

import numpy as np

from equipoise._kernels.columns import UNKNOWNS


class Effort:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        # The worst column's relative updates, as (iteration, unknown), in the longest solve.
        self.history = np.zeros((0, len(UNKNOWNS)))
        self.linear_iterations = 0  # of all solves

    def record(self, history: list[np.ndarray], linear_iterations: int) -> None:
        self.linear_iterations += linear_iterations
        if len(history) > len(self.history):
            self.history = np.array(history)
