"""A scenario's variables and transfers, as formulas."""

import math

from simrtd._errors import listed
from simrtd._model.case import Transfer
from simrtd._model.variables import Controller, State, Switch, Variable
from simrtd._report.check.formulas import number, total, varying_formula


def variable_lines(name: str, variable: Variable) -> list[str]:
    if isinstance(variable, State):
        return [f"d({name})/dt = {varying_formula(variable.rate)},  from {name} = {number(variable.initial)}"]
    if isinstance(variable, Controller):
        return _controller(name, variable)
    if isinstance(variable, Switch):
        rising = (
            f"{number(variable.above)} once {varying_formula(variable.measure)} has risen to {number(variable.high)}"
        )
        return [f"{name} = {rising}, and {number(variable.below)} once it has fallen to {number(variable.low)}"]
    return [f"{name} = {varying_formula(variable)}"]


def _controller(name: str, controller: Controller) -> list[str]:
    integral_time, is_limited = controller.integral_time, any(map(math.isfinite, controller.limits))
    wanted = total([(controller.bias, ""), (controller.gain, "e"), (bool(integral_time), "I")])
    low, high = map(number, controller.limits)
    lines = [f"{name} = w, held between {low} and {high};  w = {wanted}" if is_limited else f"{name} = {wanted}"]
    lines.append(f"  e = {varying_formula(controller.setpoint, True)} − {varying_formula(controller.measure, True)}")
    if integral_time:
        unwinding = 1 / (controller.tracking_time or integral_time) if is_limited else 0.0
        rate = total([(controller.gain / integral_time, "e"), (unwinding, f"({name} − w)")])
        lines.append(f"  dI/dt = {rate},  from I = 0")
    return lines


def transfer_symbol(index: int) -> str:
    return f"M{index + 1}"


def transfer_line(index: int, transfer: Transfer) -> str:
    if transfer.rule == "flow":
        amount = f"{varying_formula(transfer.value, True)}·c[{transfer.source}]"
    else:
        amount = varying_formula(transfer.value)
    moved = f"{listed(transfer.species, 6)} from {transfer.source} to {transfer.target}"
    return f"{transfer_symbol(index)} = {amount}    ({moved})"
