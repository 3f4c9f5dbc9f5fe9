"""The study `frequency`: how far the network damps swings in its feed."""

import numpy as np

from simrtd._model.case import FrequencyOptions
from simrtd._progress import advance
from simrtd._studies.simulation import Simulation

# By default, in mean residence times: from swings that are all but wiped out to those that pass unchanged.
_PERIODS = np.geomspace(0.05, 500, 161)


def frequency(simulation: Simulation, options: FrequencyOptions) -> None:
    """A swing of the feed's concentration leaves as the transfer function at s = 2πi/period says."""
    simulation.require_flow("frequency", options.origin)
    weights, ages = simulation.outflow(options.inlet, options.outlet, options.origin), simulation.ages(options.inlet)
    mean = ages.of_mixture(weights)[0] or 1.0
    periods = mean * _PERIODS if options.periods is None else options.periods
    response = np.empty(len(periods), complex)
    for index, period in enumerate(periods):
        advance("Frequency response", index / len(periods))
        response[index] = ages.transfer(weights, 2j * np.pi / period)
    results = simulation.results
    results.label("period", periods, "period of the feed's swing", simulation.units.label(time=1))
    results.add("amplitude_ratio", ("period",), abs(response), "swing at the outlet over swing in the feed")
    lag = np.round(-np.angle(response, deg=True), 10) % 360
    results.add("phase_lag", ("period",), lag, "lag of the outlet's swing, less whole turns", "degree")
