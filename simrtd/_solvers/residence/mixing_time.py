"""How long a dose takes to spread evenly through a closed vessel."""

import numpy as np
from scipy.optimize import brentq

from simrtd._arrays import Array
from simrtd._errors import warn
from simrtd._model.network import Network
from simrtd._solvers.polynomials import NODES
from simrtd._solvers.residence.tracer_system import TracerSystem, tracer_problem
from simrtd._solvers.transient.integration import Step, integrate

_BAND = 0.05
_RTOL, _XTOL = 1e-8, 1e-12
_MOST_STEPS, _WITHOUT_END = 20_000, 1e15


def mixing_time(network: Network, dosed: Array, timescale: float) -> float:
    """The time after which an inert tracer, `dosed` by unknown, stays within 5 % of its final value everywhere.

    It is infinite if a part of the vessel is never reached, or if the tracer only goes round a ring of pipes.
    It is NaN if it would take too many steps to find.
    """
    transport, count = network.transport, network.transport.unknowns
    if not transport.reached_from(np.array([dosed.argmax()]))[:count].all():
        return np.inf
    stays = [passage.mean_time(flow) for passage, flow in zip(network.passages, transport.flows, strict=True)]
    volumes = np.append(network.volumes, stays * transport.flows)
    state = dosed / (volumes @ dosed / volumes.sum())
    problem = tracer_problem(TracerSystem(network, transport, {}), network, state[transport.cells :], timescale, _RTOL)
    # What is inside a passage shows only when it comes out.
    hidden_for = sum(stays)
    last_off, mixed = 0.0, False

    def observe(step: Step) -> bool:
        nonlocal last_off, mixed

        def excess(times: Array) -> Array:
            return abs(step.at(times) - 1).max(axis=1) - _BAND

        times = np.linspace(step.start, step.end, len(NODES) if hidden_for else 2)
        off = np.flatnonzero(excess(times) > 0)
        if len(off) and off[-1] == len(times) - 1:
            last_off = step.end
        elif len(off):
            early, late = times[off[-1] : off[-1] + 2]
            last_off = brentq(lambda time: excess(np.array([time]))[0], early, late, xtol=_XTOL * step.end)
        mixed = step.end > last_off + hidden_for
        return mixed or step.count > _MOST_STEPS

    integrate(problem, state, _WITHOUT_END * timescale, observe, "Mixing the dose")
    if mixed:
        return last_off
    draws_on_one_each = np.count_nonzero(transport.inlets[2]) <= transport.passages
    if draws_on_one_each and not transport.cells and not any(each.distribution for each in network.passages):
        return np.inf
    warn(f"The contents are still not mixed at time {last_off:.3g}. The 95 % mixing time is longer, and is not given.")
    return np.nan
