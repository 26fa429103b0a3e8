"""The daily kernels that turn flows of onsets into deaths and hospital stays."""

import numpy as np

from epistrata.generator.settings.schema import Gamma

DAILY_COUNT = np.array([0.5, 0.5])
"""A day's count is the mean of the flow on that day and the day before."""

_NEGLECTED_TAIL = 1e-9


def daily_kernel(delay: Gamma | None, stay: Gamma | None = None) -> np.ndarray:
    """From a flow to its daily counts after a delay, or to those who are still staying."""
    delayed = np.convolve(DAILY_COUNT, _delay_kernel(delay)) if delay else DAILY_COUNT
    return np.convolve(delayed, 1 - _distribution(stay)) if stay else delayed


def _delay_kernel(delay: Gamma) -> np.ndarray:
    """The central difference of the distribution function at whole days."""
    return np.gradient(_distribution(delay))


def convolve(series: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """Along the last axis of [set, day], with nothing before day 0."""
    return np.array([np.convolve(row, kernel)[: len(row)] for row in series])


def _distribution(gamma: Gamma) -> np.ndarray:
    # Often only the workers convolve, and SciPy is slow to import.
    from scipy.special import gammainc, gammainccinv

    rate = gamma.shape / gamma.mean
    days = np.arange(np.ceil(gammainccinv(gamma.shape, _NEGLECTED_TAIL) / rate) + 2)
    return gammainc(gamma.shape, rate * days)
