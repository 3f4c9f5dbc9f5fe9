"""Finds what a run would refuse, by taking each study as far as it goes without solving."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from simrtd._errors import Origin, warn
from simrtd._model.case import Case, TransientOptions
from simrtd._model.plant import Plant
from simrtd._solvers.steady.start_up import NoSteadyState
from simrtd._studies.run import STUDIES, chosen_studies
from simrtd._studies.simulation import Simulation
from simrtd._studies.steady import steady
from simrtd._studies.transient import check_size, experiment_of


class _WouldSolve(Exception):
    """A study has passed its checks."""


class _Rehearsal(Simulation):
    @property
    def steady_state(self) -> NoReturn:
        raise _WouldSolve

    def outflow(self, inlet: str | None, outlet: str | None, origin: Origin) -> NoReturn:
        if inlet or outlet:
            super().outflow(inlet, outlet, origin)
        raise _WouldSolve


def preflight(case: Case, plant: Plant) -> Mapping[str, Any]:
    """The studies that would run, with their options. A scenario that a run would refuse raises the same error."""
    for message in plant.warnings:
        warn(message)
    chosen, simulation = chosen_studies(case, plant), _Rehearsal(case, plant)
    studies = {name: chosen[name] for name in STUDIES if name in chosen}
    for name, options in list(studies.items()):
        try:
            with suppress(_WouldSolve), np.errstate(all="ignore"):
                _rehearse(simulation, name, options)
        except NoSteadyState:
            if not simulation.by_default:
                raise
            del studies[name]
    return studies


def _rehearse(simulation: Simulation, name: str, options: Any) -> None:
    if name == "transient":
        _rehearse_transient(simulation, options)
    elif name == "steady" and options.all and not simulation.plant.is_open:
        steady(Simulation(simulation.case, simulation.plant), options)
    else:
        STUDIES[name](simulation, options)


def _rehearse_transient(simulation: Simulation, options: TransientOptions) -> None:
    grid, flows = options.times, simulation.plant.flows
    experiment = experiment_of(simulation, replace(options, start="initial"))
    if options.start == "steady":
        flows.check_before()
    last_changes = [each.breakpoints.max(initial=np.nan_to_num(each.period, posinf=0.0)) for each in flows.signals]
    horizon = grid.horizon or float(max(last_changes, default=0.0))
    flows.check_until(horizon)
    experiment.problem(experiment.system.accuracy, horizon or experiment.system.timescale)
    check_size(experiment, (grid.points or 0) if grid.values is None else len(grid.values), options)
