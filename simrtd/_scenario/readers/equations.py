"""Chemical equations such as A + 2 B -> C."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from simrtd._errors import ValueTextError, quoted
from simrtd._limits import MAX_EXPRESSION_LENGTH

# The group holds the arrows that go both ways.
_ARROW = re.compile(r"(<=+>|<-+>|⇌|⇄|↔)|->|=>|→")
# A plus that ends a name, as in H+ or Fe3+, is a charge.
_PLUS = re.compile(r"\s\+|\+(?=\s*[^\s+])")
# A coefficient with no space before its species: 2*A, or 2A and 1/2O2.
_MULTIPLIED = re.compile(r"(.+)\*([^\W\d].*)")
_ATTACHED = re.compile(r"([0-9]+(?:\.[0-9]+)?(?:/[0-9]+)?|\.[0-9]+)((?:[^\W\d]|[(\[]).*)")
_FORM = "Write it like A + 2 B -> C, or A <=> B."


class Participant(NamedTuple):
    """`coefficient` is arithmetic."""

    coefficient: str
    species: str


class ChemicalEquation(NamedTuple):
    reactants: tuple[Participant, ...]
    products: tuple[Participant, ...]
    reversible: bool


def parse_equation(text: str) -> ChemicalEquation:
    if len(text) > MAX_EXPRESSION_LENGTH:
        raise ValueTextError(f"the equation is longer than the limit of {MAX_EXPRESSION_LENGTH:,} characters.", _FORM)
    parts = _ARROW.split(text.replace(" --> ", " -> "))
    if len(parts) != 3:
        raise ValueTextError(f"the equation {quoted(text)} must have exactly one arrow.", _FORM)
    left, double_arrow, right = parts
    equation = ChemicalEquation(_side(left, text), _side(right, text), reversible=double_arrow is not None)
    if not equation.reactants and not equation.products:
        raise ValueTextError(f"the equation {quoted(text)} names no species.", _FORM)
    return equation


def spell_equation(reactants: Mapping[str, float], products: Mapping[str, float], reversible: bool) -> str:
    def spelled(side: Mapping[str, float]) -> str:
        return " + ".join(name if count == 1 else f"{count:.4g} {name}" for name, count in side.items())

    return f"{spelled(reactants)} {'<=>' if reversible else '->'} {spelled(products)}".strip()


def _side(side: str, text: str) -> tuple[Participant, ...]:
    if side.strip() in ("", "0", "∅"):
        return ()
    return tuple(_participant(term.strip(), text) for term in _PLUS.split(side.strip()))


def _participant(term: str, text: str) -> Participant:
    *before, species = term.split() or [""]
    coefficient = " ".join(before).removesuffix("*").strip()
    if not before and (match := _MULTIPLIED.fullmatch(species) or _ATTACHED.fullmatch(species)):
        coefficient, species = match.groups()
    if re.match("[0-9]+,[0-9]+(?![0-9-])", term):
        raise ValueTextError(f"{quoted(term)} has a decimal comma.", "Write numbers with a decimal point, as in 0.5.")
    if not any(letter.isalpha() for letter in species) or species[0] in "+-*/" or re.search("[<>=]", species):
        raise ValueTextError(f"the equation {quoted(text)} lacks a species at '{term[:40]}'.", _FORM)
    return Participant(coefficient or "1", species)
