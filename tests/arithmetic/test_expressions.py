import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simrtd import ScenarioError
from simrtd._arithmetic.expressions import Expression
from simrtd._scenario.readers.equations import parse_equation
from simrtd._units.units import Units, convert, parse_quantity

quick = settings(max_examples=200, deadline=None, derandomize=True, database=None)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 + 2 * 3", 7),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1", 0.5),
        ("8 / 4 / 2", 1),
        ("8 - 4 - 2", 2),
        ("max(1, 5, 3) + min(lambda, 9)", 7),
        ("log(exp(2)) + log10(100) + sqrt(9) + abs(-1)", 8),
        ("2 × 体积 − गति²", 2),
        ("pi", math.pi),
        ("9^9^9", math.inf),
        ("1 / 0", math.inf),
    ],
)
def test_arithmetic(text, value):
    expression = pickle.loads(pickle.dumps(Expression(text)))
    assert expression.evaluate({"lambda": 2.0, "体积": 3.0, "गति": 2.0}) == pytest.approx(value)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b()",
        "a[0]",
        "2 3",
        "",
        "exp(1, 2)",
        "min(1)",
        "(" * 500 + "1" + ")" * 500,
        "1+" * 200 + "1",
    ],
)
def test_what_is_not_arithmetic_is_refused(text):
    with pytest.raises(ScenarioError):
        Expression(text)


@pytest.mark.parametrize(
    ("source", "target", "factor"),
    [
        ("m3/h", "L/min", 1000 / 60),
        ("m³", "L", 1000),
        ("gpm", "L/s", 0.0630901964),
        ("MGD", "m^3/d", 3785.411784),
        ("mM", "mol/m3", 1),
        ("µg/L", "mg/m³", 1),
        ("mol L⁻¹ s⁻¹", "M/hr", 3600),
        ("m3 kmol-1 min-1", "L/(mol*s)", 1 / 60),
        ("kJ/mol K", "J/(mmol*K)", 1),
        ("kJ/(kg*°C)", "J/(g*K)", 1),
        ("(L/mol)^0.5/s", "(L/mmol)**(1/2)/s", 1000**-0.5),
        ("kW/K", "J/(min*K)", 60000),
        ("1/h", "1/min", 1 / 60),
        ("degC", "K", 274.15),
        ("K", "degC", -272.15),
        ("%", "", 0.01),
    ],
)
def test_conversions(source, target, factor):
    assert convert(1.0, source, target) == pytest.approx(factor, rel=1e-12)


def test_rare_units_come_from_pint():
    assert convert(1, "fortnight", "d") == 14
    assert convert(1, "kWh", "MJ") == pytest.approx(3.6)
    assert convert(1, "mS/cm", "uS/cm") == pytest.approx(1000)


@pytest.mark.parametrize("unit", ["m^9^9^9", "9^9^9", "L^999999", "min", "bananas", "(" * 90, "L/", "dB"])
def test_bad_units_are_refused(unit):
    with pytest.raises(ScenarioError):
        convert(1, unit, "L")


def test_labels():
    units = Units("min", "L", "mol/L")
    assert [units.label(time=power) for power in (1, -1, 2, 0)] == ["min", "1/min", "min^2", "1"]
    assert units.label(time=-1, volume=1) == "L/min"
    assert units.label(concentration=1) == "mol/L"
    assert Units().label(time=-1) == "1/time"
    assert parse_quantity("-2.5e3m^3/h") == (-2500, "m^3/h")


@pytest.mark.parametrize(
    ("text", "reactants", "products"),
    [
        ("A+2B->C", [("1", "A"), ("2", "B")], [("1", "C")]),
        ("H+ + OH- <=> H2O", [("1", "H+"), ("1", "OH-")], [("1", "H2O")]),
        ("1-butene + 0.5 O2 → Ca(OH)2", [("1", "1-butene"), ("0.5", "O2")], [("1", "Ca(OH)2")]),
        ("S -> Y * X + 1/2 P", [("1", "S")], [("Y", "X"), ("1/2", "P")]),
        ("A ->", [("1", "A")], []),
    ],
)
def test_equations(text, reactants, products):
    equation = parse_equation(text)
    assert (list(equation.reactants), list(equation.products)) == (reactants, products)


def scraps(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=12).map("".join)


@quick
@given(scraps(*"x1.e+-*/^(), ²", "**", "min(", "exp(", "1e999", "sqrt("))
def test_any_text_is_arithmetic_or_an_error(text):
    try:
        expression = Expression(text)
    except ScenarioError:
        return
    values = dict.fromkeys(expression.names, 0.0)
    assert np.ndim(expression.evaluate(values)) == 0


@quick
@given(scraps(*"Lm3-1/*^(). %°³⁻", "mol", "degC", "999", "**"), scraps(*"AB2 +*/.,(", "->", "<=>", " + "))
def test_any_text_is_a_unit_or_an_equation_or_an_error(unit, equation):
    try:
        assert convert(1.0, unit, unit + " ") == pytest.approx(1)
    except ScenarioError as error:
        assert str(error)
    try:
        parsed = parse_equation(equation)
    except ScenarioError:
        return
    assert all(term.species for term in parsed.reactants + parsed.products)
