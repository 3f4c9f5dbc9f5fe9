"""The validation page shows what simrtd computes today."""

from pathlib import Path

import pytest
import yaml
from networks import decay, in_series, leaving_at_last, vessel
from plants import steady

import simrtd

ROOT = Path(__file__).parent.parent


def limits(*vessels, **keys):
    return simrtd.run(in_series(*vessels, studies={"micromixing": {}}, **keys)).sel(species="A")


def computed():
    two_tanks = limits(vessel("cascade", tanks=2), reactions=decay(10, 2)).mixing_concentration
    tank_first = limits(vessel("cstr"), vessel("pfr"), reactions=decay(1, 2)).mixing_concentration
    pipe_first = limits(vessel("pfr"), vessel("cstr"), reactions=decay(1, 2)).mixing_concentration
    pocket = vessel("stagnant_exchange", 40, stagnant=0.2, exchange=0.1)
    bypassed = vessel("bypass_dead_volume", 10, bypass=0.2, dead=0.3)

    def pair(tube, fed, k):
        reactions = [{"equation": "A + B -> C", "k": k}]
        return simrtd.run(in_series(tube, fed={"A": fed, "B": fed}, reactions=reactions, studies={"steady": {}}))

    measured = {"type": "measured", "file": str(ROOT / "scenarios" / "data" / "long_tail.csv")}
    units = {"time": "min", "volume": "L", "concentration": "mol/L"}
    with pytest.warns(simrtd.SimrtdWarning, match="tail"):
        from_data = limits(measured, fed={"A": 8}, reactions=decay(0.01, 2), units=units).mixing_conversion
    return [
        *two_tanks.values,
        tank_first.values[1],
        pipe_first.values[1],
        pipe_first.values[0],
        limits(pocket, reactions=decay(0.03)).mixing_conversion.values[1],
        leaving_at_last(pair(bypassed, 2, 0.28)),
        pair(vessel("laminar", 1000), 0.75, 4.93e-3).conversion.sel(species="A").item(),
        *from_data.values[::2],
    ]


def test_the_table_holds_the_computed_values():
    table = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8").split("\n\n")[2]
    shown = [row.split("|")[-2].strip() for row in table.splitlines()[2:]]
    assert shown == [f"{value:.4f}" for value in computed()]


BSM1_QUANTITIES = {
    "XBH in the wasted sludge": "waste.XBH",
    "solids in the top layer": "clarifier.tss1",
    "solids in layer 7": "clarifier.tss7",
    "solids in the bottom layer": "clarifier.tss10",
    "internal recycle, m³/d": "pump",
}


def bsm1_at_rest(loop):
    scenario = yaml.safe_load((ROOT / "scenarios" / "bsm1.yaml").read_text(encoding="utf-8"))
    scenario["variables"] |= {"air": 84, "pump": 55338} if loop == "open" else {}
    return simrtd.run(scenario | {"studies": ["steady"]})


@pytest.mark.parametrize("loop", ["open", "closed"])
def test_bsm1_has_its_published_steady_state(loop):
    page = (ROOT / "docs" / "validation.md").read_text(encoding="utf-8")
    rows = [row.strip("| ").split(" | ") for row in page.splitlines() if row.startswith(f"| {loop} | ")]
    result = bsm1_at_rest(loop)
    assert len(rows) >= 5
    for _, quantity, published, shown in rows:
        name = BSM1_QUANTITIES.get(quantity, f"effluent.{quantity}")
        value = result.steady_variable_value.sel(variable=name).item() if "tss" in name else steady(result, name)
        assert value == pytest.approx(float(published), rel=2e-5), quantity
        assert value == pytest.approx(float(shown), rel=1e-6), quantity
