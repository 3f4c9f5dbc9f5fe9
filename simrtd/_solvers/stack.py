"""Many small networks of tanks side by side, as one banded system."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from simrtd._arrays import Array
from simrtd._model.transport import Transport, Triplets, joined
from simrtd._solvers.builder import Balances
from simrtd._solvers.equations import Inputs

# The fastest rate times the horizon, below which stability costs an explicit method few steps.
_MILD = 1000


def stacked(families: Sequence[Balances]) -> Balances:
    """Balances that hold every member of the `families` in turn. These must be alike in all but their numbers.

    The members of one family share its feeds. The result serves for solving: its names are those of the first.
    """
    first = families[0]
    counts = [family.members for family in families]
    members, cells, feeds = sum(counts), first.transport.cells, first.transport.inputs
    starts = np.cumsum([0, *counts])

    def side_by_side(name: str, height: int) -> Triplets:
        parts = []
        for index, family in enumerate(families):
            rows, columns, values = getattr(family.transport, name)
            numbers = np.arange(starts[index], starts[index + 1])[:, None]
            shifts = np.where(columns < cells, numbers * cells, (members - 1) * cells + index * feeds)
            parts.append(((rows + numbers * height).ravel(), (columns + shifts).ravel(), np.tile(values, len(numbers))))
        return joined(*parts)

    def repeated(arrays: Sequence[Array]) -> Array:
        return np.concatenate(np.repeat(np.array(arrays), counts, axis=0))

    def numbered(indices: Array, stride: int) -> Array:
        return (indices.reshape(members, -1) + stride * np.arange(members)[:, None]).ravel()

    networks = [family.network for family in families]
    locations, columns = first.transport.locations, len(first.case.layout.compartments) + 1
    network = copy(first.network)
    network.cells = members * cells
    network.volumes, network.in_mesh = repeated([each.volumes for each in networks]), np.zeros(network.cells, bool)
    network.cell_sites = numbered(repeated([each.cell_sites % columns for each in networks]), columns)
    network.outlet_rows = numbered(repeated([each.outlet_rows for each in networks]), locations)
    network.name_of = lambda unknown: first.network.name_of(unknown % cells)  # type: ignore[method-assign]

    stack = copy(first)
    stack.network, stack.members = network, members
    sizes = (members * cells, 0, len(families) * feeds, members * locations)
    rates, outputs = side_by_side("rates", cells), side_by_side("outputs", locations)
    stack.transport = Transport(*sizes, rates, first.transport.inlets, outputs, first.transport.flows)
    signals = [
        (index * feeds + row, channel, signal)
        for index, family in enumerate(families)
        for row, channel, signal in family.inputs.signals
    ]
    stack.inputs = Inputs(np.concatenate([family.inputs.constants for family in families]), tuple(signals))
    stack.initial = repeated([family.initial for family in families])
    stack.doses = {time: repeated([family.doses[time] for family in families]) for time in first.doses}
    stack.kinetics = replace(first.kinetics, table=np.hstack([family.kinetics.table for family in families]))
    atol = np.min([family.accuracy.atol for family in families], axis=0)
    stack.accuracy = replace(first.accuracy, atol=atol)
    return stack


def method_for_stack(stack: Balances, horizon: float) -> str:
    """Of the two that judge the error by the worst member, the explicit one is quicker unless the stack is stiff."""
    kinetics, sizes = stack.kinetics.at(stack.network.cell_sites), stack.accuracy.sizes
    if stack.heat is not None or kinetics.has_laws or stack.accuracy.method:
        return "LSODA"
    blocks = kinetics.jacobian(np.broadcast_to(sizes, stack.initial.shape))
    fastest = abs(blocks.diagonal(0, 1, 2)).max(initial=0) + 2 * abs(stack.transport.rates[2]).max(initial=0)
    return "RK45" if fastest * horizon < _MILD else "LSODA"
