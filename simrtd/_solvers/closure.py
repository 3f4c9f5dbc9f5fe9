"""How well a transient kept its books: start + in + doses = out + end, for all that reactions conserve."""

from collections.abc import Sequence

import numpy as np

from simrtd._arrays import Array
from simrtd._curves.distribution import GAUSS_NODES, GAUSS_WEIGHTS
from simrtd._model.chemistry import HEAT_LEDGER, conserved
from simrtd._model.signals import Signal
from simrtd._solvers.builder import Balances
from simrtd._solvers.delays import Delay


def _integral_of_product(flow: Signal, carried: Signal, until: float) -> float:
    if not flow.varies:
        return flow.long_run * float(carried.integral(until))
    period = min(flow.period, carried.period)
    edges = np.concatenate([flow.breakpoints, carried.breakpoints, np.linspace(0, until, int(4 * until / period) + 2)])
    edges = np.unique(np.clip(edges, 0, until))
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (GAUSS_NODES + 1)
    return float((flow.at(times) * carried.at(times) * halves * GAUSS_WEIGHTS).sum())


def _held(balances: Balances, delays: Sequence[Delay], state: Array, time: float) -> Array:
    network = balances.network
    held = np.where(network.cell_sites >= 0, network.volumes, 0.0) @ state[..., : network.cells, :]
    for passage, flow, delay in zip(network.passages, balances.transport.flows, delays, strict=True):
        volume = passage.distribution.mean * flow if passage.distribution else passage.volume
        held = held + volume * delay.unreacted_content(time)
    return held


def balance_errors(
    balances: Balances, delays: Sequence[Delay], first: Array, last: Array, until: float
) -> dict[str, Array]:
    """What is missing of the mass, as a share of all that was put in, and of the energy, as a share of what moved.

    `last` may have a first axis for the members of a stack.
    """
    network, inputs = balances.network, balances.inputs
    volumes_fed = np.array([float(flow.integral(until)) for flow in balances.feed_flows])
    fed = volumes_fed[:, None] * inputs.constants
    for row, channel, signal in inputs.signals:
        fed[row, channel] = _integral_of_product(balances.feed_flows[row], signal, until)
    dosed = sum(network.volumes @ jump[: network.cells] for time, jump in balances.doses.items() if time < until)
    put_in = _held(balances, delays, first, 0.0) + fed.sum(axis=0) + dosed
    accounted = _held(balances, delays, last, until) + network.volumes[network.tallies] @ last[..., network.tallies, :]
    missing = put_in - accounted

    heat = [] if balances.heat is None else [balances.heat, balances.channels.index(HEAT_LEDGER)]
    matter = np.delete(np.arange(len(balances.channels)), heat)
    projection = conserved(balances.kinetics.effects[:, matter])
    projection[abs(projection) < 1e-12] = 0.0
    scales = np.maximum(abs(put_in), abs(accounted))[..., matter] @ abs(projection)
    shares = abs(missing[..., matter] @ projection) / np.where(scales > 0, scales, np.inf)
    errors = {"mass": shares.max(axis=-1, initial=0.0)}
    if heat:
        given = np.concatenate([first[network.sites >= 0], inputs.constants])[:, heat[0]]
        carried = max(np.ptp(given), 1.0) * (volumes_fed.sum() + balances.plant.volumes.sum())
        errors["energy"] = abs(missing[..., heat].sum(axis=-1)) / np.maximum(abs(accounted[..., heat[1]]), carried)
    return errors
