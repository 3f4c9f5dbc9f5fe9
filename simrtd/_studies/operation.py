"""The variables that say how a plant is operated: its variables, levels and controllers."""

import numpy as np

from simrtd._model.variables import Controller, Switch
from simrtd._studies.simulation import Simulation
from simrtd._system.formulation.form import Form
from simrtd._system.readout import Operation


def add_operation(simulation: Simulation, form: Form, prefix: str, dims: tuple[str, ...], operation: Operation) -> None:
    results, adjective = simulation.results, prefix.replace("_", " ")
    if form.variables:
        values = simulation.own(operation.variables)
        results.add(
            f"{prefix}variable_value",
            (*dims, "variable"),
            values,
            f"{adjective}value of a variable, in the scenario's units",
        )
    if form.levels:
        results.label(
            "vessel", [form.topology.site_names[level.site] for level in form.levels], "tank that fills and empties"
        )
        values, unit = simulation.own(operation.volumes), simulation.units.label(volume=1)
        results.add(f"{prefix}liquid_volume", (*dims, "vessel"), values, f"{adjective}volume of liquid", unit)


def add_controllers(simulation: Simulation, operation: Operation) -> None:
    """Against time."""
    variables, results = simulation.case.layout.variables, simulation.results
    controllers = {name: each for name, each in variables.items() if isinstance(each, Controller | Switch)}
    if not controllers:
        return
    results.label("controller", list(controllers), "controller or switch")
    dims = ("time", "controller")
    results.add("controller_measure", dims, simulation.own(operation.measures), "what a controller measures")
    results.add("controller_setpoint", dims, simulation.own(operation.setpoints), "setpoint of a controller")
    limits = np.array(
        [each.limits if isinstance(each, Controller) else (each.low, each.high) for each in controllers.values()]
    )
    for side, values in zip(("low", "high"), limits.T, strict=True):
        results.add(
            f"controller_{side}", ("controller",), values, f"{side} limit of a controller, or threshold of a switch"
        )
