"""Signals and rates of reaction as readable formulas, with their numbers in."""

from collections.abc import Iterable, Mapping

import numpy as np

from simrtd._arithmetic.syntax import Tree
from simrtd._model.case import PowerLaw, RateLaw, Reaction
from simrtd._model.signals import Signal, Sine
from simrtd._report.sections import spelled

_BINDING = {"+": 1, "-": 1, "negate": 1, "*": 2, "/": 2, "^": 3}
_SIGNS = {"+": " + ", "-": " − ", "*": "·", "/": "/", "^": "^"}
_MOST_TERMS = 8


def number(value: float) -> str:
    return spelled(float(value), 6).replace("infinite", "∞")


def total(terms: Iterable[tuple[float, str]]) -> str:
    """The sum of terms, each a factor and a symbol. A long sum keeps its first terms and its last two."""
    written = []
    for factor, symbol in terms:
        if factor:
            size = number(abs(factor))
            product = symbol if size == "1" and symbol else "·".join(filter(None, (size, symbol)))
            written.append(f"{'−' if factor < 0 else '+'} {product}")
    if len(written) > _MOST_TERMS + 3:
        written[_MOST_TERMS:-2] = [f"+ ({len(written) - _MOST_TERMS - 2:,} more terms)"]
    text = " ".join(written).removeprefix("+ ")
    return f"−{text[2:]}" if text.startswith("− ") else text or "0"


def signal_formula(signal: Signal) -> str:
    if not signal.varies:
        return number(signal.long_run)
    if isinstance(signal, Sine):
        return total([(signal.long_run, ""), (signal.amplitude, f"sin(2π·t/{number(signal.period)})")])
    breakpoints = np.unique(signal.breakpoints)
    levels = signal.at(breakpoints)
    if len(breakpoints) > 5:
        span = f"from t = {number(breakpoints[0])} to {number(breakpoints[-1])}"
        return f"a table of {len(breakpoints):,} points {span}, between {number(signal.low)} and {number(signal.high)}"
    pieces = [number(signal.before)]
    approached = signal.at(np.nextafter(breakpoints, -np.inf))
    for time, earlier, arriving, level in zip(breakpoints, [signal.before, *levels], approached, levels, strict=False):
        if number(arriving) != number(earlier):
            arriving = level if np.isclose(arriving, level, 0, 1e-9 * (signal.high - signal.low)) else arriving
            pieces.append(f"in a line to {number(arriving)} at t = {number(time)}")
        if number(level) != number(arriving):
            pieces.append(f"{number(level)} from t = {number(time)}")
        elif level == earlier and time != breakpoints[-1]:
            pieces[-1] += f" until t = {number(time)}"
    return ", then ".join(pieces)


def rate_formula(reaction: Reaction) -> str:
    forward = reaction.forward
    text = _arithmetic(forward.expression.tree, forward.constants) if isinstance(forward, RateLaw) else _power(forward)
    return f"{text} − {_power(reaction.reverse)}" if reaction.reverse else text


def _power(law: PowerLaw) -> str:
    factors = [number(law.factor)]
    if law.activation_temperature:
        factors.append(f"exp({total([(-law.activation_temperature, '')])}/T)")
    factors += [name if order == 1 else f"{name}^{number(order)}" for name, order in law.orders.items() if order]
    return "·".join(factors)


def _arithmetic(tree: Tree, constants: Mapping[str, float], around: int = 0) -> str:
    """With brackets only if it binds less tightly than what is `around` it."""
    kind = tree[0]
    if kind == "name" and tree[1] not in constants:
        return tree[1]
    if kind in ("name", "number"):
        value = constants[tree[1]] if kind == "name" else tree[1]
        return f"({number(value)})" if value < 0 else number(value)
    if kind not in _BINDING:
        return f"{kind}({', '.join(_arithmetic(each, constants) for each in tree[1:])})"
    binding = _BINDING[kind]
    if kind == "negate":
        text = "−" + _arithmetic(tree[1], constants, 2)
    else:
        left = _arithmetic(tree[1], constants, binding + (kind == "^"))
        text = left + _SIGNS[kind] + _arithmetic(tree[2], constants, binding + (kind != "*"))
    return f"({text})" if binding < around else text
