"""Axial dispersion with closed ends (Danckwerts): τ·∂c/∂t = (1/Pe)·∂²c/∂x² − ∂c/∂x on 0 < x < 1.

Legendre–Gauss–Lobatto spectral elements in the weak form give these ends naturally and conserve mass.
The dimensionless variance is 2/Pe − 2(1 − exp(−Pe))/Pe².
"""

from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import legendre

from simrtd._arrays import Array
from simrtd._limits import MAX_CELLS
from simrtd._model.case import Compartment
from simrtd._model.elements import Cells, Element
from simrtd._model.transport import operator

# Below this the tube is a stirred tank to a millionth, and rounding would spoil the mesh.
_LEAST_PECLET = 1e-6
# A nearly stirred tube has no front to set the width of its elements, but a reaction still bends its profile.
_FEWEST_ELEMENTS = 3
# In thicknesses of the exit's boundary layer, 1/Pe: as much of that exponential as one polynomial follows closely.
_WIDEST_LAST_ELEMENT = 4
# Where a reactant has run out, the outlet's error is made as the edge of that zone nears the exit. So a graded mesh
# has elements of this share of their distance from it plus 1/Pe, the last at most this share of others.
_GRADING, _LAST_SHARE = 0.6, 0.25
# A front is sharpest where it starts, so they also narrow towards the entrance, with this power of the distance. There
# are then so many for each 1/√Pe, and so many more. At Pe = 10,000 that is as accurate as twice as many equal ones.
_NARROWING, _ELEMENTS_A_FRONT, _MORE_ELEMENTS = 0.23, 0.45, 5
# Of the polynomial in each element: high enough that one element holds a whole front.
_DEGREE = 8
_HIGHEST_POLYNOMIAL = legendre.Legendre.basis(_DEGREE)
_NODES = np.concatenate([[-1.0], np.real(_HIGHEST_POLYNOMIAL.deriv().roots()), [1.0]])
_WEIGHTS = 2 / (_DEGREE * (_DEGREE + 1) * _HIGHEST_POLYNOMIAL(_NODES) ** 2)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(_NODES, _DEGREE))
_DERIVATIVE = legendre.legvander(_NODES, _DEGREE - 1) @ legendre.legder(_TO_LEGENDRE)
_DERIVATIVE -= np.diag(_DERIVATIVE.sum(axis=1))
_ADVECTION = _DERIVATIVE.T * _WEIGHTS
_DIFFUSION = _ADVECTION @ _DERIVATIVE


def build(compartment: Compartment) -> Element:
    peclet = float(compartment.shape["peclet"])
    if _DEGREE * np.sqrt(peclet) > MAX_CELLS:
        raise compartment.origin.error(
            f"'{compartment.name}' would need more than {MAX_CELLS:,} cells for a Peclet number of {peclet:g}.",
            "Use type gaussian or pfr, which are the limits for so little dispersion.",
        )
    return _mesh(max(peclet, _LEAST_PECLET), 0)


def _plain_widths(peclet: float) -> Array:
    """Equal elements about as wide as a front at the exit; the last is graded down to the boundary layer, 1/Pe."""
    count = max(_FEWEST_ELEMENTS, int(np.ceil(np.sqrt(peclet))))
    widths = [1 / count] * count
    while widths[-1] * peclet > _WIDEST_LAST_ELEMENT:
        widths[-1:] = [widths[-1] / 2] * 2
    return np.array(widths)


def _graded_widths(peclet: float, refinements: int) -> Array:
    """For reactions, whose errors are made at the two ends. The entrance is halved three times as often as the rest."""
    widest = min(1 / _FEWEST_ELEMENTS, max(peclet**-0.5, 1 / (_MORE_ELEMENTS + _ELEMENTS_A_FRONT * np.sqrt(peclet))))
    last, widths, from_exit = min(_GRADING / peclet, _LAST_SHARE * widest), list[float](), 0.0
    while from_exit < 1:
        widths.append(min(widest * (1 - from_exit) ** _NARROWING, last + _GRADING * from_exit) / 2**refinements)
        from_exit += widths[-1]
    # Fast reactions are over within a thin layer at the entrance, and a step in the feed is sharpest there.
    entrance = widths.pop() * np.diff([0.0, *0.5 ** np.arange(2 * refinements, 0, -1), 1.0])
    return np.append(entrance, widths[::-1]) / from_exit


@lru_cache(maxsize=8)
def _mesh(peclet: float, refinements: int) -> Cells:
    widths = _graded_widths(peclet, refinements - 1) if refinements else _plain_widths(peclet)
    nodes = _DEGREE * np.arange(len(widths))[:, None] + np.arange(_DEGREE + 1)
    last = nodes[-1, -1]
    blocks = _ADVECTION - _DIFFUSION * (2 / (peclet * widths))[:, None, None]
    rows, columns = np.broadcast_arrays(nodes[:, :, None], nodes[:, None, :])
    transport = (np.append(rows, last), np.append(columns, last), np.append(blocks, -1.0))
    shares = np.bincount(nodes.ravel(), np.outer(widths / 2, _WEIGHTS).ravel())

    starts = np.cumsum(widths) - widths
    # An element's last node is the next one's first.
    offsets = widths[:, None] * (_NODES[:-1] + 1) / 2
    positions = np.append(starts[:, None] + offsets, 1.0)

    def profile(positions: Array) -> Array:
        element = starts.searchsorted(positions, side="right") - 1
        local = 2 * (positions - starts[element]) / widths[element] - 1
        weights = legendre.legvander(local, _DEGREE) @ _TO_LEGENDRE
        position_numbers = np.arange(len(positions)).repeat(_DEGREE + 1)
        entries = (position_numbers, nodes[element].ravel(), weights.ravel())
        return operator(entries, (len(positions), last + 1))

    return Cells(
        shares,
        transport,
        profile=profile,
        positions=positions,
        resampled=profile,
        diffusion_times=peclet * shares**2,
        refined=partial(_mesh, peclet),
    )
