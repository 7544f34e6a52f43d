"""Gaussian smoothing that is the same in every direction, onto a grid half as fine."""

import numpy as np
import scipy

_REACH = 6.0  # standard deviations, where the weight is 1e-8


def smooth_globe(means: np.ndarray, angle: float) -> np.ndarray:
    """The convolution with exp(−chord²/(2 `angle`²)) on the unit sphere.

    `means` has even bands of latitude from the south, and longitudes from 0. Between two circles
    of latitude, the weight depends only on the difference of longitude, so it is applied by FFT.
    """
    rows, columns = means.shape
    edges = np.linspace(-np.pi / 2, np.pi / 2, rows + 1)
    latitudes, areas = (edges[1:] + edges[:-1]) / 2, np.diff(np.sin(edges))
    apart = np.cos(2 * np.pi * np.arange(columns) / columns)
    spectra = scipy.fft.rfft(means)
    smooth = np.empty((rows // 2, columns // 2))
    for row, latitude in enumerate(edges[1::2]):
        near = abs(latitudes - latitude) < _REACH * angle
        cosine = np.outer(np.cos(latitude) * np.cos(latitudes[near]), apart)
        cosine += np.sin(latitude) * np.sin(latitudes[near, None])
        weights = areas[near, None] * np.exp(np.maximum((cosine - 1) / angle**2, -50))
        spectrum = np.sum(scipy.fft.rfft(weights).real * spectra[near], axis=0)
        smooth[row] = scipy.fft.irfft(spectrum, columns)[::2] / weights.sum()
    return smooth


def smooth_periodic(means: np.ndarray, deviations: list[float]) -> np.ndarray:
    """With the standard deviation along each axis in cells."""
    smooth = scipy.ndimage.gaussian_filter(means, deviations, mode="wrap", truncate=_REACH)
    for axis in range(smooth.ndim):
        pairs = np.moveaxis(smooth, axis, 0)
        smooth = np.moveaxis((pairs[::2] + pairs[1::2]) / 2, 0, axis)
    return smooth
