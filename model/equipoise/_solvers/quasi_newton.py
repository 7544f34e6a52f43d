"""Anderson's multisecant iteration, as a PETSc Python SNES."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from equipoise._geometry.levels import LANES
from equipoise._kernels.library import Library, source

_Reason = PETSc.SNES.ConvergedReason
_MEMORY = 6


class QuasiNewton:
    """The SNES's KSP stands for the inverse Jacobian, and the last few steps correct it.

    An iteration costs one residual and one linear solve, where Newton–Krylov starts its Krylov
    space afresh at each step. The steps are only directions, so single precision holds them.
    """

    def setUp(self, snes: PETSc.SNES) -> None:
        self._comm = snes.comm.tompi4py()
        self._kernels = Library(source("secants.c"), comm=self._comm)
        size = snes.getFunction()[0].getLocalSize()
        self._steps, self._changes = np.zeros((2, _MEMORY, size), dtype=np.float32)
        self._least = snes.getFunction()[0].duplicate()

    def solve(self, snes: PETSc.SNES, right: PETSc.Vec | None, x: PETSc.Vec) -> None:
        f, update, ksp = snes.getFunction()[0], snes.getSolutionUpdate(), snes.getKSP()
        ksp.setOperators(*snes.getJacobian()[:2])
        gram, products, count = np.zeros((_MEMORY, _MEMORY)), np.zeros(_MEMORY), 0
        snes.computeFunction(x, f)
        norm = f.norm()
        while not self._has_ended(snes, count, norm):
            kept, slot = min(count, _MEMORY), count % _MEMORY
            weights = np.zeros(0)
            if kept:
                scale = (gram.diagonal()[:kept] + 1e-300) ** -0.5
                scaled = gram[:kept, :kept] * scale * scale[:, None]
                weights = scale * np.linalg.lstsq(scaled, scale * products[:kept], rcond=1e-12)[0]
            size = len(f.array_r) // LANES
            self._kernels.least_residual(
                size, kept, weights, self._changes, f.array_r, self._least.array_w
            )
            ksp.solve(self._least, update)
            self._kernels.take_step(size, kept, weights, self._steps, slot, update.array, x.array)
            f.copy(self._least)
            snes.computeFunction(x, f)
            count += 1
            sums = np.zeros((2, _MEMORY + 1))
            kept = min(count, _MEMORY)
            self._kernels.record_change(
                size, kept, self._changes, slot, self._least.array_r, f.array_r, *sums
            )
            self._comm.Allreduce(MPI.IN_PLACE, sums)
            gram[slot, :kept] = gram[:kept, slot] = sums[0, :kept]
            products, norm = sums[1], sums[1, kept] ** 0.5 if np.isfinite(sums).all() else np.nan

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"Anderson's iteration, with the last {_MEMORY} steps\n")

    def _has_ended(self, snes: PETSc.SNES, count: int, norm: float) -> bool:
        snes.setIterationNumber(count)
        snes.monitor(count, norm)
        reason = _Reason.DIVERGED_FUNCTION_NANORINF
        if np.isfinite(norm):
            reason = snes.callConvergenceTest(count, 0.0, 0.0, norm)
        if not reason and count >= snes.getTolerances()[3]:
            reason = _Reason.DIVERGED_MAX_IT
        snes.setConvergedReason(reason)
        return bool(reason)
