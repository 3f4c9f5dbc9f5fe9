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
# Where a reactant has run out, the outlet's error is made as the edge of that zone nears the exit. So a mesh that is
# refined starts from elements of this share of their distance from it plus 1/Pe, the last at most this share of others.
_GRADING, _LAST_SHARE = 0.6, 0.25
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


def _element_count(peclet: float) -> int:
    """Of equal elements that are about as wide as a front at the exit."""
    return max(_FEWEST_ELEMENTS, int(np.ceil(np.sqrt(peclet))))


def _coarsest_widths(peclet: float) -> Array:
    """The last element is graded down to the boundary layer, 1/Pe."""
    widths = [1 / _element_count(peclet)] * _element_count(peclet)
    while widths[-1] * peclet > _WIDEST_LAST_ELEMENT:
        widths[-1:] = [widths[-1] / 2] * 2
    return np.array(widths)


def _refined_widths(peclet: float, refinements: int) -> Array:
    """Each refinement halves the elements, and those at the entrance more often."""
    widest, widths, from_exit = 1 / _element_count(peclet), list[float](), 0.0
    last = min(_GRADING / peclet, _LAST_SHARE * widest)
    while from_exit < 1:
        widths.append(min(widest, last + _GRADING * from_exit) / 2**refinements)
        from_exit += widths[-1]
    # Fast reactions are over within a thin layer at the entrance, and a step in the feed is sharpest there.
    entrance = widths.pop() * np.diff([0.0, *0.5 ** np.arange(2 * refinements, 0, -1), 1.0])
    return np.append(entrance, widths[::-1]) / from_exit


@lru_cache(maxsize=8)
def _mesh(peclet: float, refinements: int) -> Cells:
    widths = _refined_widths(peclet, refinements) if refinements else _coarsest_widths(peclet)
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
