"""What the solves of one step took."""

import numpy as np

from equipoise._kernels.columns import UNKNOWNS


class SolverStatistics:
    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        # The worst column's relative updates, as (iteration, unknown), in the longest solve.
        self.history = np.zeros((0, len(UNKNOWNS)))
        self.newton_iterations = 0  # of that solve; `ksponly` has one, and no history
        self.linear_iterations = 0  # of all solves

    def record(self, history: list[np.ndarray], newton: int, linear: int) -> None:
        self.newton_iterations = max(self.newton_iterations, newton)
        self.linear_iterations += linear
        if len(history) > len(self.history):
            self.history = np.array(history)
