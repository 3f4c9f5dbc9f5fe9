"""Gives users the equations of a scenario."""

import numpy as np

from simrtd._model.plant import Plant
from simrtd._model.variables import Switch
from simrtd._scenario.loading import GivenParameters, ScenarioSource, load
from simrtd._system.formulation.formulate import formulate
from simrtd._system.ode_system import OdeSystem
from simrtd._system.system import System


def build(scenario: ScenarioSource, parameters: GivenParameters | None = None) -> OdeSystem:
    """The scenario's balances as ordinary differential equations, for `solve_ivp` or any other use.

    Parameters
    ----------
    scenario
        A path, a mapping with the keys of a scenario file, or what `load` returns.
    parameters
        Values in place of the scenario's own: numbers, quantities or arithmetic.

    Returns
    -------
    OdeSystem
        The system, with `names`, `initial`, `rhs(t, y)`, a sparse `jacobian(t, y)` and `breakpoints`.

    Raises
    ------
    ScenarioError
        The scenario is wrong, or has delays, switches or doses, which such equations cannot hold.

    Examples
    --------
    >>> import simrtd
    >>> from scipy.integrate import solve_ivp
    >>> system = simrtd.build("bypass_and_dead_volume.yaml")
    >>> system.names
    ['tank.A', 'tank.B']
    >>> solution = solve_ivp(system.rhs, (0, 100), system.initial, "BDF", jac=system.jacobian)
    >>> print(f"{solution.y[0, -1]:.3f}")
    0.040
    """
    case = load(scenario).bind(parameters)
    plant, transient = Plant.of(case.layout), (case.studies or {}).get("transient")
    for passage in plant.network().passages:
        raise case.layout.compartments[passage.site].origin.error(
            f"'{passage.name}' is a delay, which ordinary differential equations cannot hold.",
            "Model it as a cascade or as dispersion, or use simrtd.run.",
        )
    for name, variable in case.layout.variables.items():
        if isinstance(variable, Switch):
            raise variable.origin.error(
                f"the switch '{name}' remembers which way it stands, which differential equations cannot hold.",
                "Replace it by a smooth law, or use simrtd.run.",
            )
    for dose in transient.additions if transient else ():
        raise dose.origin.error(
            "a dose is a jump of the state, which differential equations cannot hold.",
            "Leave out 'additions' and change y yourself, or use simrtd.run.",
        )
    horizon = transient.times.horizon if transient else None
    with np.errstate(all="ignore"):
        system = System([formulate(case, plant, "plain")], "in time", duration=horizon, reactions="all")
    return OdeSystem(system, horizon)
