"""Dynamic simulation of non-ideal flow in reactors. The names in `__all__` are public; all else is private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from simrtd._errors import DataError, ScenarioError, SimrtdError, SimrtdWarning, SolverError
from simrtd._version import __version__

if TYPE_CHECKING:
    from simrtd._estimation.calibration.calibrate import calibrate
    from simrtd._report.figures import figures
    from simrtd._report.summary import summary
    from simrtd._scenario.loading import load
    from simrtd._studies.build import build
    from simrtd._studies.many.compare.compare import compare
    from simrtd._studies.many.optimize.optimize import optimize
    from simrtd._studies.many.solve.solve_for import solve_for
    from simrtd._studies.many.sweep.sweep import sweep
    from simrtd._studies.many.uncertainty.uncertainty import uncertainty
    from simrtd._studies.run import run
    from simrtd._tracer.analysis.analyze import analyze
    from simrtd._tracer.fitting.fit import fit

__all__ = [
    "DataError",
    "ScenarioError",
    "SimrtdError",
    "SimrtdWarning",
    "SolverError",
    "__version__",
    "analyze",
    "build",
    "calibrate",
    "compare",
    "figures",
    "fit",
    "load",
    "optimize",
    "run",
    "solve_for",
    "summary",
    "sweep",
    "uncertainty",
]

# Imported on first use, so that `simrtd --help` does not wait for scipy.
_HOMES = {
    "analyze": "_tracer.analysis.analyze",
    "build": "_studies.build",
    "calibrate": "_estimation.calibration.calibrate",
    "compare": "_studies.many.compare.compare",
    "figures": "_report.figures",
    "fit": "_tracer.fitting.fit",
    "load": "_scenario.loading",
    "optimize": "_studies.many.optimize.optimize",
    "run": "_studies.run",
    "solve_for": "_studies.many.solve.solve_for",
    "summary": "_report.summary",
    "sweep": "_studies.many.sweep.sweep",
    "uncertainty": "_studies.many.uncertainty.uncertainty",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simrtd' has no attribute {name!r}")
    return getattr(import_module(f"simrtd.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
