"""The choice of a method for a Problem, and the options that each takes."""

from typing import Any

import numpy as np

from simrtd._arrays import Array
from simrtd._model.transport import loop_groups
from simrtd._solvers.stepping.bdf.method import Bdf
from simrtd._solvers.stepping.many_steps import Function, Interrupts
from simrtd._solvers.stepping.runge_kutta import WorstErrorRK45
from simrtd._solvers.stepping.shortcuts import Shortcuts
from simrtd._solvers.stepping.vode import Vode
from simrtd._solvers.transient.problem import Problem
from simrtd._solvers.transient.tolerances import for_mean_squares
from simrtd._system.accuracy import TIGHTEST_RTOL
from simrtd._system.system import System

COLLOCATION = "Radau collocation"
# The first step changes no entry by more than so many tolerances, and is at most this share of the span.
_FIRST_CHANGE, _FIRST_SHARE = 10, 0.01
# While anything moves in a tube with reactions, VODE is 4 to 10 times as quick as collocation. It gets so many passes.
_PASSES_WITH_VODE = 100
# Without the border of its matrix, VODE's steps are about a pass long at most, and a strong recycle could hide errors
# from it. So it needs the border beyond so many passes in a space time, or in a period or the course of the signals.
_PASSES_IN_A_SPACE_TIME, _PASSES_IN_AN_INPUT = 40, 3000
# From so many unknowns on, what a narrow band saves in machine code outweighs the cost of BDF's steps in Python.
_MANY_UNKNOWNS = 500
# From one breakpoint to the next the rates are evaluated at least so often, and a start-up counts as so many pieces.
_EVALUATIONS_A_PIECE, _PIECES_IN_A_START_UP = 10, 10
# No step is longer than this share of a sine's period, or of the run if its arithmetic names the time.
_SHARES_WITH_COLLOCATION, _SHARES_WITH_OTHERS = (1 / 2, 1 / 25), (1 / 8, 1 / 200)


def method_for(problem: Problem) -> str:
    system = problem.system
    if problem.delays or not system.size or not isinstance(system, System):
        return COLLOCATION
    if problem.accuracy.method:
        return problem.accuracy.method
    if system.is_linear and _carries_waves(system) and not problem.pattern.iterative:
        return COLLOCATION
    if problem.pattern.is_narrow and system.size >= _MANY_UNKNOWNS and not system.form.topology.has_mesh:
        return "BDF"
    return "VODE" if problem.pattern.banded or _can_leave_out_the_border(problem) else "BDF"


def longest_step(problem: Problem, method: str, horizon: float) -> float:
    of_period, of_run = _SHARES_WITH_COLLOCATION if method == COLLOCATION else _SHARES_WITH_OTHERS
    return min(of_period * problem.timetable.shortest_period, of_run * horizon if problem.system.uses_time else np.inf)


def _can_leave_out_the_border(problem: Problem) -> bool:
    """Newton's matrix can do without a link whose loop leads through a tube, as that takes many steps to cross."""
    system, pattern, timetable = problem.system, problem.pattern, problem.timetable
    if not (isinstance(system, System) and system.form.topology.has_mesh and pattern.inner):
        return False
    input_time = timetable.breakpoints.max(initial=np.nan_to_num(timetable.shortest_period, posinf=0.0))
    passage_time = _shortest_passage_time(system)
    if problem.timescale > _PASSES_IN_A_SPACE_TIME * passage_time or input_time > _PASSES_IN_AN_INPUT * passage_time:
        return False
    rows, columns = system.pattern
    elsewhere = ~np.isin(rows, system.layout.fluid[: system.layout.cells][system.form.topology.in_mesh])
    groups = loop_groups(rows[elsewhere], columns[elsewhere], system.size)
    return bool((groups[rows] != groups[columns])[pattern.in_border].all())


def handover_time(problem: Problem) -> float:
    """When collocation takes over from VODE, whose steps cannot grow long in a tube that has come to rest."""
    system, timetable = problem.system, problem.timetable
    if method_for(problem) != "VODE" or not isinstance(system, System) or problem.accuracy.method:
        return np.inf
    suits_collocation = _carries_waves(system) and not system.kinetics.of_low_order.any()
    if timetable.shortest_period < np.inf or not (suits_collocation or _can_leave_out_the_border(problem)):
        return np.inf
    return timetable.breakpoints.max(initial=0.0) + _PASSES_WITH_VODE * _shortest_passage_time(system)


def _shortest_passage_time(system: System) -> float:
    """Through any of the dispersed tubes."""
    plant, topology = system.plant, system.form.topology
    tubes = np.unique(topology.cell_sites[topology.in_mesh])
    turnover = (plant.through[tubes + topology.feeds] / plant.volumes[tubes]).max()
    return 1 / turnover if turnover else np.inf


def _carries_waves(system: System) -> bool:
    """The mesh of a dispersed tube does, and BDF of high order is unstable for them."""
    meshes = [element.transport for element in system.network.distinct if element.refined]
    return any((values[rows != columns] < 0).any() for rows, columns, values in meshes)


class Stepper:
    """A method without delays, for `solve_ivp`: its class or name, the right-hand side, and options."""

    def __init__(self, name: str, problem: Problem, max_step: float) -> None:
        self._problem, system, accuracy = problem, problem.system, problem.accuracy
        assert isinstance(system, System)
        if name not in ("LSODA", "RK45"):
            accuracy = for_mean_squares(system, accuracy)
        self._options: dict[str, Any] = {"rtol": max(accuracy.rtol, TIGHTEST_RTOL), "max_step": max_step}
        self._options["atol"] = accuracy.atol[system.quantities]
        self.method: str | type = {"VODE": Vode, "BDF": Bdf, "RK45": WorstErrorRK45}.get(name, name)
        pieces = len(system.members) * (len(problem.timetable.breakpoints) + _PIECES_IN_A_START_UP)
        rate = system.function("rates", _EVALUATIONS_A_PIECE * pieces)
        # These copy the rates at once. The others keep them.
        self.rate: Function = rate if name in ("VODE", "BDF", "RK45") else lambda *at: rate(*at).copy()
        self._options |= self._jacobian_options(name, system)

    def _jacobian_options(self, name: str, system: System) -> dict[str, Any]:
        if name in ("RK45", "RK23", "DOP853"):
            return {}
        problem, pattern = self._problem, self._problem.pattern
        if name == "Radau":
            return {"jac": lambda *at: pattern.matrix(system.jacobian(*at))}
        if name == "LSODA":
            band = {"lband": pattern.lower, "uband": pattern.upper}
            return band | {"jac": lambda *at: pattern.packed(system.jacobian(*at))}
        may_lose_stiffness = system.kinetics.exhaustible.any() or system.form.flows.dynamic or system.form.transfers
        stiffness = system.function("stiffness") if may_lose_stiffness else None
        options: dict[str, Any] = {"jacobian": system.jacobian, "stiffness": stiffness}
        if name == "BDF":
            return options | {"factoriser": pattern.factoriser(problem.sizes)}
        options |= {"pattern": pattern, "timescale": problem.timescale}
        if _can_leave_out_the_border(problem):
            inner = np.flatnonzero(~pattern.in_border)
            return options | {"jacobian": lambda *at: system.jacobian(*at)[inner], "pattern": pattern.inner}
        return options

    def shortcuts(self, interrupts: Interrupts) -> Shortcuts | None:
        """For the rows of a log. What they may cost is known only beside a band."""
        band = self._options.get("pattern", self._problem.pattern)
        if self._problem.accuracy.method or not band.banded:
            return None
        return Shortcuts(self._problem.system, self.rate, band, self._options, interrupts)

    def options_from(self, state: Array, span: float) -> dict[str, Any]:
        if self.method is Vode:
            return self._options
        # scipy's own first step fails where the span is vast and nothing moves yet.
        tolerance = self._options["atol"] + self._options["rtol"] * abs(state)
        speed = max(float(abs(self.rate(0.0, state) / tolerance).max()) / _FIRST_CHANGE, 1 / (_FIRST_SHARE * span))
        return self._options | {"first_step": 1 / speed if np.isfinite(speed) else span * TIGHTEST_RTOL}
