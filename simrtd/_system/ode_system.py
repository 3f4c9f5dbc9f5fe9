"""The equations of a scenario, for use with any integrator."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from simrtd._errors import ScenarioError
from simrtd._model.chemistry import TEMPERATURE
from simrtd._system.sizes import ANY_LATE_TIME
from simrtd._system.system import System

# A table that repeats has its breakpoints listed for so many periods, unless the scenario says how long it runs.
_PERIODS_LISTED = 100


class OdeSystem:
    """dy/dt = rhs(t, y), as `simrtd.build` gives it.

    It reuses its own memory from call to call, so each thread or process needs to build its own.

    Attributes
    ----------
    names : list of str
        What each entry of y is, such as `tank.A`, `tank.T`, `tank.volume` or a variable's name.
    initial : numpy.ndarray
        y at time 0.
    breakpoints : numpy.ndarray
        The times after 0 at which a signal or a programme jumps or bends. No step should cross them.
    """

    def __init__(self, system: System, horizon: float | None) -> None:
        self._system = system
        periods = [signal.period for signal in system.signals if signal.period < np.inf]
        self._horizon = horizon or _PERIODS_LISTED * max(periods, default=0.0) or ANY_LATE_TIME
        self.names = _names(system)
        self.initial: NDArray[np.float64] = system.initial.copy()
        self.breakpoints: NDArray[np.float64] = system.timetable(self._horizon).breakpoints.copy()
        self._repeats = bool(periods)

    def rhs(self, t: float, y: ArrayLike) -> NDArray[np.float64]:
        """The rate of change of y at the time t."""
        state = self._entered(t, y)
        return self._system.rates(0.0, state).copy()

    def jacobian(self, t: float, y: ArrayLike) -> sparse.csc_array:
        """The derivative of `rhs` by y, as a sparse matrix."""
        system, state = self._system, self._entered(t, y)
        return sparse.csc_array((system.jacobian(0.0, state), system.pattern), shape=(system.width, system.width))

    def _entered(self, t: float, y: ArrayLike) -> NDArray[np.float64]:
        system, state = self._system, np.asarray(y, dtype=float)
        if state.shape != self.initial.shape:
            raise ScenarioError(
                f"y must have the shape {self.initial.shape}, not {state.shape}.\nStart from 'initial'."
            )
        if self._repeats and t > self._horizon:
            self._horizon = 2 * t
            system.timetable(self._horizon)
        system.enter(t, t)
        if system.events:
            system.modes.start(state.copy())
        return state

    def __repr__(self) -> str:
        return f"<OdeSystem of {len(self.names):,} equations>"


def _names(system: System) -> list[str]:
    topology, places = system.form.topology, [""] * system.layout.cells
    for site, name in enumerate(topology.site_names):
        cells = topology.cells_of(site).tolist()
        for number, cell in enumerate(cells, 1):
            places[cell] = f"{name}.{number}" if len(cells) > 1 else name
    channels = ["T" if name == TEMPERATURE else name for name in system.form.channels]
    in_cells = [f"{place}.{channel}" for place in places for channel in channels]
    return in_cells + [each.name for each in system.layout.extras]
