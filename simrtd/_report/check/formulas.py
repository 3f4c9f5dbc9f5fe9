"""Signals and rates of reaction as readable formulas, with their numbers in."""

from collections.abc import Iterable, Mapping

import numpy as np

from simrtd._arithmetic.syntax import Tree
from simrtd._model.case import PowerLaw, RateLaw, Reaction
from simrtd._model.signals import Repeating, Signal, Sine
from simrtd._model.variables import Formula, Meaning, Reading, Reference, Time, Varying
from simrtd._report.spelling import spelled

_BINDING = {"+": 1, "-": 1, "negate": 1, "*": 2, "/": 2, "^": 3} | dict.fromkeys(("<", "<=", ">", ">="), 0)
_SIGNS = {"+": " + ", "-": " − ", "*": "·", "/": "/", "^": "^", "<": " < ", "<=": " ≤ ", ">": " > ", ">=": " ≥ "}
_MOST_TERMS, _MOST_BREAKPOINTS = 8, 5
# The end of a line that misses the next level by less than this share of a signal's range meets it.
_ROUNDING = 1e-9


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


def varying_formula(value: Varying, as_factor: bool = False) -> str:
    """`as_factor` puts it in brackets where it could not otherwise stand in a product."""
    if isinstance(value, Formula):
        return _arithmetic(value.expression.tree, value.meanings, _BINDING["*"] if as_factor else 0)
    is_plain = not value.varies and value.long_run >= 0
    return f"({_signal_formula(value)})" if as_factor and not is_plain else _signal_formula(value)


def _signal_formula(signal: Signal) -> str:
    if not signal.varies:
        return number(signal.long_run)
    if isinstance(signal, Sine):
        return total([(signal.long_run, ""), (signal.amplitude, f"sin(2π·t/{number(signal.period)})")])
    if isinstance(signal, Repeating):
        return f"{_signal_formula(signal.cycle)}, repeated every {number(signal.period)}"
    breakpoints = np.unique(signal.breakpoints)
    levels = signal.at(breakpoints)
    if len(breakpoints) > _MOST_BREAKPOINTS:
        span = f"from t = {number(breakpoints[0])} to {number(breakpoints[-1])}"
        return f"a table of {len(breakpoints):,} points {span}, between {number(signal.low)} and {number(signal.high)}"
    pieces = [number(signal.before)]
    approached = signal.at(np.nextafter(breakpoints, -np.inf))
    for time, earlier, arriving, level in zip(breakpoints, [signal.before, *levels], approached, levels, strict=False):
        if number(arriving) != number(earlier):
            arriving = level if np.isclose(arriving, level, 0, _ROUNDING * (signal.high - signal.low)) else arriving
            pieces.append(f"in a line to {number(arriving)} at t = {number(time)}")
        if number(level) != number(arriving):
            pieces.append(f"{number(level)} from t = {number(time)}")
        elif level == earlier and time != breakpoints[-1]:
            pieces[-1] += f" until t = {number(time)}"
    return ", then ".join(pieces)


def rate_formula(reaction: Reaction) -> str:
    forward = reaction.forward
    if isinstance(forward, RateLaw):
        text = _arithmetic(forward.expression.tree, {**forward.constants, **forward.varying})
    else:
        text = _power(forward)
    return f"{text} − {_power(reaction.reverse)}" if reaction.reverse else text


def _power(law: PowerLaw) -> str:
    factors = [number(law.factor)]
    if law.activation_temperature:
        factors.append(f"exp({total([(-law.activation_temperature, '')])}/T)")
    factors += [name if order == 1 else f"{name}^{number(order)}" for name, order in law.orders.items() if order]
    return "·".join(factors)


def _arithmetic(tree: Tree, meanings: Mapping[str, Meaning], around: int = 0) -> str:
    """With brackets only if it binds less tightly than what is `around` it."""
    kind = tree[0]
    if kind == "name":
        return _symbol(meanings[tree[1]]) if tree[1] in meanings else tree[1]
    if kind == "number":
        return _symbol(tree[1])
    if kind not in _BINDING:
        return f"{kind}({', '.join(_arithmetic(each, meanings) for each in tree[1:])})"
    binding = _BINDING[kind]
    if kind == "negate":
        text = "−" + _arithmetic(tree[1], meanings, _BINDING["*"])
    else:
        left = _arithmetic(tree[1], meanings, binding + (kind == "^"))
        text = left + _SIGNS[kind] + _arithmetic(tree[2], meanings, binding + (kind != "*"))
    return f"({text})" if binding < around else text


def _symbol(meaning: Meaning) -> str:
    if isinstance(meaning, Reading):
        return f"{meaning.location}.{meaning.quantity}"
    if isinstance(meaning, Reference):
        return meaning.variable
    if isinstance(meaning, Time):
        return "t"
    return f"({number(meaning)})" if meaning < 0 else number(meaning)
