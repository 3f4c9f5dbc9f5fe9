"""A distribution from its transfer function G(s), for a hundredth of the work of a simulation.

The ages are cut into octaves, from T/2 to T. In each, the trapezoid rule on the Bromwich integral is a Fourier series,

    E(t) = Re Σₖ′ G(sₖ)·exp(sₖ·t)/T,  with sₖ = (damping + iπk)/T,

and W follows likewise from (1 − G)/s. The series is faded out smoothly, so that what is sharp at ages far below the
octave does not ring into it. Curves are right to about 1e-8 of their peak.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy import special
from scipy.interpolate import PPoly

from simrtd._arrays import Array
from simrtd._curves.distribution import Distribution

# The series repeats after 2T, which adds exp(−2·damping) of the later curve; rounding grows by exp(damping).
_DAMPING = 11.0
# The fade is an error function with this width, in terms. It keeps features from T/4 away below 1e-10.
_FADE_WIDTH = 12
_FADING_TERMS = 9 * _FADE_WIDTH
# A peak at T/4 needs this many terms, and one at T/2 this many panels, for each unit of its mean over its width.
_TERMS_PER_SHARPNESS = 8.3
_PANELS_PER_SHARPNESS = 0.4
_FEWEST_PANELS = 2
_DEGREE = 10
# The octaves begin where less than this share has left, and are looked for this far below the mean.
_NEGLIGIBLE = 1e-11
_OCTAVES_BELOW_MEAN = 40

_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_CHEBYSHEV_TO_POWERS = np.array(
    [
        np.pad(Chebyshev.basis(degree, domain=(0, 1)).convert(kind=Polynomial).coef, (0, _DEGREE - degree))
        for degree in range(_DEGREE + 1)
    ]
)
# The values of s·t at which Chernoff's bound is tried. The steeper a curve's front, the larger is the best one.
_CHERNOFF_EXPONENTS = np.array([1.0, 8.0, 32.0, 128.0])


class InvertedTransfer(Distribution):
    """For a curve without impulses that starts from E = 0, and is spent at the age `end`.

    No feature of it may be narrower than its age over `sharpness`. The curve is worked out when it is first asked for.
    """

    least_washout = 1e-7
    third_moment = math.nan

    def __init__(
        self, transfer: Callable[[Array], Array], mean: float, variance: float, sharpness: float, end: float
    ) -> None:
        self.mean, self.variance = mean, variance
        self._transfer, self._end = transfer, end
        self._panels = max(math.ceil(_PANELS_PER_SHARPNESS * sharpness), _FEWEST_PANELS)

    def density(self, age: Array) -> Array:
        return self._evaluated(self._density, age, before=0.0)

    def continuous_washout(self, age: Array) -> Array:
        return self._evaluated(self._washout, age, before=1.0)

    @cached_property
    def edges(self) -> Array:  # type: ignore[override]
        starts = np.outer(self._octaves / 2, 1 + np.arange(self._panels) / self._panels)
        return np.concatenate([[0.0], starts.ravel(), self._octaves[-1:]])

    def _evaluated(self, curve: PPoly, age: Array, before: float) -> Array:
        first, last = self.edges[1], self.edges[-1]
        within = curve(np.clip(age, first, last))
        return np.where(age < first, before, np.where(age > last, 0.0, within))

    @cached_property
    def _octaves(self) -> Array:
        """Their upper ends. The first follows from Chernoff's bound, F(t) ≤ G(s)·exp(s·t) for any s > 0."""
        lowest = math.floor(math.log2(self.mean)) - _OCTAVES_BELOW_MEAN
        ages = 2.0 ** np.arange(lowest, math.ceil(math.log2(self._end)) + 1)
        bounds = (self._transfer(_CHERNOFF_EXPONENTS / ages[:, None]).real * np.exp(_CHERNOFF_EXPONENTS)).min(axis=1)
        return ages[max(int(np.argmax(bounds > _NEGLIGIBLE)), 1) :]

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """s and G(s), by octave and term."""
        s = _series(self._panels)[0] / self._octaves[:, None]
        return s, self._transfer(s)

    @cached_property
    def _density(self) -> PPoly:
        return self._inverted(self._spectrum[1])

    @cached_property
    def _washout(self) -> PPoly:
        s, transfer = self._spectrum
        return self._inverted((1 - transfer) / s)

    def _inverted(self, transform: Array) -> PPoly:
        values = transform.view(float) @ _series(self._panels)[1] / self._octaves[:, None]
        # By way of Chebyshev's polynomials, as the direct map to powers would lose half of the digits.
        powers = values.reshape(-1, _DEGREE + 1) @ _TO_CHEBYSHEV.T @ _CHEBYSHEV_TO_POWERS
        edges = self.edges[1:]
        powers /= np.diff(edges)[:, None] ** np.arange(_DEGREE + 1)
        return PPoly.construct_fast(np.ascontiguousarray(powers.T[::-1]), edges)


@lru_cache(maxsize=16)
def _series(panels: int) -> tuple[Array, Array]:
    """s·T of each term, and the matrix that takes the terms' real and imaginary parts to the panels' nodes."""
    full_terms = math.ceil(panels * _TERMS_PER_SHARPNESS / _PANELS_PER_SHARPNESS)
    terms = np.arange(full_terms + _FADING_TERMS)
    weights = special.erfc((terms - full_terms - _FADING_TERMS / 2) / _FADE_WIDTH) / 2
    weights[0] /= 2
    exponents = _DAMPING + 1j * np.pi * terms
    ages = (1 + (np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).ravel() / 2
    waves = weights[:, None] * np.exp(np.outer(exponents, ages))
    return exponents, np.stack([waves.real, -waves.imag], axis=1).reshape(-1, len(ages))
