"""Chemical equations such as A + 2 B -> C."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from simrtd._errors import ValueTextError
from simrtd._limits import MAX_EXPRESSION_LENGTH

_ARROW = re.compile(r"(<=+>|<-+>|⇌|⇄|↔)|->|=>|→")
# A plus that ends a name, as in H+ or Fe3+, is a charge.
_PLUS = re.compile(r"\s\+|\+(?=\s*[^\s+])")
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
        raise ValueTextError(f"the equation '{text[:80]}' must have exactly one arrow.", _FORM)
    equation = ChemicalEquation(_side(parts[0], text), _side(parts[2], text), parts[1] is not None)
    if not equation.reactants and not equation.products:
        raise ValueTextError(f"the equation '{text[:80]}' names no species.", _FORM)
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
    if not before and (match := re.fullmatch(r"(.+)\*([^\W\d].*)", species) or _ATTACHED.fullmatch(species)):
        coefficient, species = match.groups()
    if re.match("[0-9]+,[0-9]+(?![0-9-])", term):
        raise ValueTextError(f"'{term[:80]}' has a decimal comma.", "Write numbers with a decimal point, as in 0.5.")
    if not any(letter.isalpha() for letter in species) or species[0] in "+-*/" or re.search("[<>=]", species):
        raise ValueTextError(f"the equation '{text[:80]}' lacks a species at '{term[:40]}'.", _FORM)
    return Participant(coefficient or "1", species)
