"""Steady linear waves over one ridge in an endless wind, by Fourier integrals."""

import numpy as np

from equipoise import Points
from equipoise.testcases.mountain_waves import MountainWaves

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(600)


class LinearWaves:
    """Compressibility is kept only in the growth of the amplitude with height."""

    def __init__(self, case: MountainWaves) -> None:
        self._case, ridge = case, case.ridge
        cut = case.buoyancy_frequency / ridge.wind  # shorter waves do not rise
        reach = np.arccosh(
            2 + (2 * np.pi / 4000 * (case.mountain == "schaer") + 30 / ridge.half_width) / cut
        )
        # These variables take the square roots out of the integrands.
        angle, rapidity = (_NODES + 1) * np.pi / 4, (_NODES + 1) * reach / 2
        self._k = k = cut * np.concatenate([np.sin(angle), np.cosh(rapidity)])
        self._m = cut * np.concatenate([np.cos(angle), 1j * np.sinh(rapidity)])
        self._dk = abs(self._m) * np.concatenate([_WEIGHTS * np.pi / 4, _WEIGHTS * reach / 2])
        width = ridge.half_width
        self._ground = np.pi * ridge.height * width * np.exp(-k * width)
        if case.mountain == "schaer":
            bells = (np.exp(-(((k + n * np.pi / 2000) * width / 2) ** 2)) for n in (-1, 0, 0, 1))
            self._ground = np.sqrt(np.pi) * ridge.height * width / 4 * sum(bells)

    def density(self, z: np.ndarray | float) -> np.ndarray:
        return self._case.background(Points(0, 0, z)).rho

    def w(self, x: np.ndarray, z: np.ndarray) -> np.ndarray:
        """As (z, x), with x from the summit."""
        at_ground = 1j * self._k * self._case.ridge.wind * self._ground * self._dk / np.pi
        w = (np.exp(1j * np.outer(z, self._m)) * at_ground) @ np.exp(1j * np.outer(self._k, x))
        return np.sqrt(self.density(0.0) / self.density(z))[:, None] * w.real

    @property
    def momentum_flux(self) -> float:
        """In N/m, at every height."""
        integral = np.sum(self._k * self._m.real * self._ground**2 * self._dk)
        return float(-self.density(0.0) * self._case.ridge.wind**2 / np.pi * integral)


def unsteady_flux(case: MountainWaves, z: np.ndarray, time: float) -> np.ndarray:
    """The momentum flux in N/m, at this time after a sudden start in the case's periodic box.

    The flux takes hours to build up aloft, and waves from the start come round the box again. Each
    wavenumber's Laplace transform is inverted along a line to the right of its singularities.
    """
    length, wind, frequency = case.domain().length, case.ridge.wind, case.buoyancy_frequency
    ground = np.fft.rfft(case.ground(Points(np.arange(512) * length / 512, 0, 0)), norm="forward")
    step = 2 * np.pi / (4 * time)
    flux = np.zeros(len(z))
    for k, height in zip(2 * np.pi / length * np.arange(1, len(ground)), ground[1:], strict=True):
        s = 2 / time + 1j * np.arange(-k * wind - 8 * frequency, 8 * frequency, step)
        weights = np.exp(s * time) / s * step / (2 * np.pi)
        ratio = np.sqrt(1 + (frequency / (s + 1j * k * wind)) ** 2)
        waves, at_first = np.exp(-k * np.outer(z, ratio)), np.exp(-k * z)[:, None]
        w, u = (at_first[:, 0] + (field - at_first) @ weights for field in (waves, ratio * waves))
        flux += 2 * length * abs(k * wind * height) ** 2 * (-1j * u * w.conj()).real
    return case.background(Points(0, 0, 0.0)).rho * flux
