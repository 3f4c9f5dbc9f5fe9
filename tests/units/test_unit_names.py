"""Every unit that simrtd lists, against pint; and quantities that come from pint."""

import pint
import pytest

from simrtd import ScenarioError, load
from simrtd._units.names import _UNITS
from simrtd._units.units import Units, convert

REGISTRY = pint.UnitRegistry()
# What pint does not know by our name, or takes for something else, in its own words.
IN_PINT = {
    name: meaning
    for names, meaning in {
        "wk wks": "week",
        "Mgal MMgal MG": "1e6 gallon",
        "bbl bbls barrel barrels": "oil_barrel",
        "bpd BPD": "oil_barrel / day",
        "gpm GPM": "gallon / minute",
        "gph GPH": "gallon / hour",
        "gpd GPD": "gallon / day",
        "MGD mgd": "1e6 gallon / day",
        "MLD Mld": "megaliter / day",
        "lps Lps LPS": "liter / second",
        "lpm Lpm LPM": "liter / minute",
        "lph Lph LPH": "liter / hour",
        "cfs CFS": "foot**3 / second",
        "cfm CFM": "foot**3 / minute",
        "inches": "inch",
        "gmol gmole": "mole",
        "kgmol kgmole": "kilomole",
        "lbmol lbmole": "mole * pound / gram",
        "ºC ℃": "degC",
        "ºF ℉": "degF",
        "ppmv ppmw": "ppm",
        "ppb ppbv ppbw": "1e-3 ppm",
    }.items()
    for name in names.split()
}


def in_pint(number, name):
    factor, _, unit = meaning.partition(" ") if (meaning := IN_PINT.get(name, name))[0] == "1" else (1, "", meaning)
    return REGISTRY.Quantity(number * float(factor), unit)


def test_every_listed_unit_agrees_with_pint():
    for name, unit in _UNITS.items():
        time, volume, amount, mass, temperature, energy, other = unit.dimension
        if other:
            assert (unit.scale, unit.zero) == (1, 0), name
            continue
        si = f"s**{time} * m**{round(3 * volume)} * mol**{amount} * kg**{mass} * K**{temperature} * J**{energy}"
        for number in (1.0, 7.0):
            assert number * unit.scale + unit.zero == pytest.approx(in_pint(number, name).m_as(si), rel=1e-12, abs=0), (
                name
            )


def test_the_spellings_of_a_unit_agree():
    for name, unit in _UNITS.items():
        if len(name) < 3 or unit.zero or not name.isalpha():
            continue
        for spelling, factor in ((f"{name}s", 1), (f"kilo{name}", 1000), (f"kilo{name}s", 1000)):
            try:
                convert(1, spelling, spelling + " ")
            except ScenarioError:
                continue
            assert convert(1, spelling, name) == pytest.approx(factor), spelling
    assert convert(1, "kbbl", "gal") == 42_000


@pytest.mark.parametrize("name", ["Mbbl", "ppt", "mgal"])
def test_an_ambiguous_unit_is_refused(name):
    with pytest.raises(ScenarioError, match="Write"):
        convert(1, name, "L")


def parameter(value, concentration="mg/L"):
    units = {"time": "min", "volume": "L", "concentration": concentration}
    scenario = load({"units": units, "parameters": {"x": value}, "compartments": {"a": {"type": "cstr", "volume": 1}}})
    return scenario.bind().parameters["x"], scenario.unit_of("x")


@pytest.mark.parametrize(
    ("number", "unit", "value", "ours"),
    [
        (2, "barrel", 63 * 3.785411784, "L"),
        (2, "barrel / hour", 63 * 3.785411784 / 60, "L/min"),
        (5, "delta_degC", 5, "K"),
        (9, "delta_degF / hour", 5 / 60, "K/min"),
        (20, "degC", 293.15, "K"),
        (80, "degRe", 373.15, "K"),
        (3, "kW / delta_degC", 180_000, "J/(min*K)"),
        (2, "g / m**3", 2, "mg/L"),
        (0.5, "", 0.5, ""),
    ],
)
def test_a_pint_quantity_means_what_its_registry_says(number, unit, value, ours):
    assert parameter(REGISTRY.Quantity(number, unit)) == (pytest.approx(value), ours)


def test_a_registry_of_the_users_own():
    registry = pint.UnitRegistry(system="cgs")
    registry.define("drum = 200 * liter = bpd")
    assert parameter(registry.Quantity(3, "drum")) == (pytest.approx(600), "L")


@pytest.mark.parametrize(
    ("concentration", "written", "value", "unit"),
    [
        ("ppm", "50 ppb", 0.05, "ppm"),
        ("ppb", "2 ppm", 2000, "ppb"),
        ("ppm", "120 1/(ppb*h)", 2000, "1/(ppm*min)"),
        ("ppm", "20 %", 0.2, "1"),
        ("%", "500 ppm", 0.05, "%"),
        ("CFU/mL", "500 CFU/L", 0.5, "CFU/mL"),
        ("mg/L", "5 ppm", 5e-6, "1"),
    ],
)
def test_concentrations_in_parts_and_counts(concentration, written, value, unit):
    assert parameter(written, concentration) == (pytest.approx(value), unit)


@pytest.mark.parametrize(
    ("written", "symbol"), [("hours", "h"), ("days", "d"), ("minutes", "min"), ("seconds", "s"), ("yr", "yr")]
)
def test_the_unit_of_time_is_kept_as_its_symbol(written, symbol):
    scenario = load({"units": {"time": written}, "compartments": {"a": {"type": "cstr", "volume": 1}}})
    assert scenario.bind().units == Units(symbol)
