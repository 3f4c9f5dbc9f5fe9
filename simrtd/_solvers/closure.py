"""How well a transient kept its books: start + in + doses = out + end, for all that reactions conserve."""

import numpy as np

from simrtd._arrays import Array
from simrtd._model.chemistry import HEAT_LEDGER, conserved
from simrtd._scenario.signals import Signal
from simrtd._solvers.builder import Balances
from simrtd._solvers.delays import GAUSS_NODES, GAUSS_WEIGHTS
from simrtd._solvers.equations import Equations


def _integral_of_product(flow: Signal, carried: Signal, until: float) -> float:
    if not flow.varies:
        return flow.long_run * float(carried.integral(until))
    period = min(flow.period, carried.period)
    edges = np.concatenate([flow.corners, carried.corners, np.linspace(0, until, int(4 * until / period) + 2)])
    edges = np.unique(np.clip(edges, 0, until))
    halves = np.diff(edges)[:, None] / 2
    times = edges[:-1, None] + halves * (GAUSS_NODES + 1)
    return float((flow.at(times) * carried.at(times) * halves * GAUSS_WEIGHTS).sum())


def _held(balances: Balances, equations: Equations, state: Array, time: float) -> Array:
    network = balances.network
    held = np.where(network.cell_sites >= 0, network.volumes, 0.0) @ state[: network.cells]
    for passage, flow, delay in zip(network.passages, equations.transport.flows, equations.delays, strict=True):
        volume = passage.distribution.mean * flow if passage.distribution else passage.volume
        held = held + volume * delay.unreacted_content(time)
    return held


def balance_errors(
    balances: Balances, equations: Equations, first: Array, last: Array, until: float
) -> tuple[float, float | None]:
    """What is missing of the mass, as a share of all that was put in, and of the heat, as a share of what moved."""
    network, inputs = balances.network, balances.inputs
    volumes_fed = np.array([float(flow.integral(until)) for flow in balances.feed_flows])
    fed = volumes_fed[:, None] * inputs.constants
    for row, channel, signal in inputs.signals:
        fed[row, channel] = _integral_of_product(balances.feed_flows[row], signal, until)
    dosed = sum(network.volumes @ jump[: network.cells] for time, jump in equations.doses.items() if time < until)
    put_in = _held(balances, equations, first, 0.0) + fed.sum(axis=0) + dosed
    accounted = _held(balances, equations, last, until) + network.volumes[network.tallies] @ last[network.tallies]
    missing = put_in - accounted

    heat = [] if balances.heat is None else [balances.heat, balances.channels.index(HEAT_LEDGER)]
    matter = np.delete(np.arange(len(balances.channels)), heat)
    mass_error = 0.0
    if len(matter):
        projection = conserved(balances.kinetics.effects[:, matter])
        projection[abs(projection) < 1e-12] = 0.0
        scales = abs(projection) @ np.maximum(abs(put_in), abs(accounted))[matter]
        mass_error = float((abs(projection @ missing[matter]) / np.where(scales > 0, scales, np.inf)).max())
    if not heat:
        return mass_error, None
    temperatures = np.concatenate([first[network.sites >= 0], last[network.sites >= 0], inputs.constants])[:, heat[0]]
    moved = max(
        abs(accounted[heat[1]]), max(np.ptp(temperatures), 1.0) * (volumes_fed.sum() + balances.plant.volumes.sum())
    )
    return mass_error, float(abs(missing[heat].sum()) / moved)
