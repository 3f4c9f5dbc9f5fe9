"""What is shown of a plant's levels, variables, controllers and transfers."""

import io
import json
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest

import simrtd
from simrtd._app.scenario.plots import plots_of
from simrtd._report.check.report import check_report
from simrtd._report.formats.csv import as_csv
from simrtd._report.formats.json import as_json
from simrtd._report.formats.text import as_text
from simrtd._report.kinds import report_of


@pytest.mark.parametrize("seed", range(4))
def test_links_on_a_flow_sheet_cover_no_label(seed):
    random = np.random.default_rng(seed)
    names = [f"tank{at}" for at in range(3 + 2 * seed)]
    scenario = {
        "feeds": {"feed": {"flow": 1}},
        "compartments": {name: {"type": "cstr", "volume": 1} for name in names},
        "flows": [" -> ".join(["feed", *names[1:], "outlet"]), {"between": names[:2], "rate": 1}],
        "recycles": [{"from": names[-1], "to": names[1], "ratio": 1}],
    }
    links = {f"link_{end}": ("link", random.choice(names, 5)) for end in ("from", "to")}
    links["link_type"] = "link", random.choice(["transfer", "control"], 5)
    links["link_label"] = "link", [f"link {at}" for at in range(5)]
    figure = simrtd.figures(simrtd.run(scenario).drop_vars("E").assign(links))["flow_sheet"]
    figure.canvas.draw()
    texts = figure.axes[0].texts
    assert {text.get_text() for text in texts} >= set(links["link_label"][1])
    assert not any(one.get_window_extent().overlaps(other.get_window_extent()) for one, other in combinations(texts, 2))


# The pump draws 3 from the time at which the well holds 8 until it holds 2. It fills for 6 and drains for 3.
WELL = {
    "units": {"time": "h", "volume": "m^3"},
    "feeds": {"feed": {"flow": 1, "concentration": {"A": "dose"}}},
    "outlets": ["outlet", "weir"],
    "compartments": {
        "well": {"type": "variable_volume", "volume": 2, "capacity": 20, "overflow": "weir"},
        "pipe": {"type": "pfr", "volume": 0.5},
        "tank": {"type": "cstr", "volume": 4, "retardation": {"A": 2}},
    },
    "flows": ["feed -> well", {"from": "well", "to": "pipe", "rate": "pump"}, "pipe -> tank -> outlet"],
    "transfers": [{"from": "well", "to": "tank", "species": ["A"], "flow": 0.25}],
    "variables": {
        "pumped": {"type": "state", "initial": 0, "rate": "pump"},
        "dose": {"type": "pi", "measure": "error", "setpoint": 0, "gain": 2, "integral_time": 8, "limits": [0, 5]},
        "error": "well.A - 1",
        "pump": {"type": "switch", "measure": "well.volume", "low": 2, "high": 8, "below": 0, "above": 3},
    },
    "studies": {"transient": {"times": [0, 3, 7, 10]}},
}
VOLUMES, PUMPED = [2, 5, 6, 3], [0, 0, 3, 9]


@pytest.fixture(scope="module")
def well():
    return simrtd.run(WELL)


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_check_shows_the_variables_in_their_order_and_no_number_for_a_flow_that_follows_the_plant():
    lines = lines_of(as_text(check_report(simrtd.load(WELL).bind(), "well")))
    assert set(lines) >= {
        "pipe tank Q[well→pipe]",
        "Q[well→pipe] = pump, but less while well is empty",
        "Q[well→weir] = the surplus of well while it is full",
        "well variable_volume 2 at first 1 -",
        "tank cstr 4 varies -",
        "d(pumped)/dt = pump, from pumped = 0",
        "e = 0 − error",
        "dI/dt = 0.25·e + 0.125·(dose − w), from I = 0",
        "pump = 3 once well.volume has risen to 8, and 0 once it has fallen to 2",
        "M1 = 0.25·c[well] ('A' from well to tank)",
        "d(V·c[well])/dt = c[feed] − Q[well→pipe]·c[well] − Q[well→weir]·c[well] − M1",
        "c[pipe](t) = c_in(t − a), where ∫Q[pipe] dt from t − a to t is 0.5",
        "4·dc[tank]/dt = Q[pipe→tank]·c[pipe] − Q[tank]·c[tank] + M1",
        "for A, which is retarded, the left side is 2 times as large",
    }
    assert lines.index("error = well.A − 1") < lines.index("dose = w, held between 0 and 5; w = 2·e + I")


def test_the_summary_and_the_json_hold_levels_controllers_and_variables(well):
    lines = lines_of(simrtd.summary(well))
    assert {"well 3 2 6", "pump switch - 3 0 switches at 2 and 8", "pumped state 9 0 9"} <= set(lines)
    found = json.loads(as_json(report_of(well)))
    assert found["final_liquid_volume"] == {"well": pytest.approx(3)} and found["units"]["final_liquid_volume"] == "m^3"
    assert found["final_variable_value"]["pumped"] == pytest.approx(9)
    assert found["controller_high"] == {"dose": 5, "pump": 8}


def test_tables_against_time_have_a_column_for_each_variable_and_tank(well):
    tables = {name: pd.read_csv(io.BytesIO(content)) for name, content in as_csv(well)}
    assert tables["transient_levels"]["liquid_volume.well (m^3)"].values == pytest.approx(VOLUMES, abs=1e-5)
    assert tables["transient_control"]["controller_measure.pump"].values == pytest.approx(VOLUMES, abs=1e-5)
    assert tables["transient_variables"]["variable_value.pumped"].values == pytest.approx(PUMPED, abs=1e-5)
    assert set(tables["links"].link_type) == {"transfer", "overflow", "control"}


def test_figures_show_levels_flows_and_each_controller(well):
    figures = simrtd.figures(well)
    volumes, flows = figures["levels"].axes
    assert volumes.lines[0].get_ydata() == pytest.approx(VOLUMES, abs=1e-5)
    assert flows.lines[0].get_ydata() == pytest.approx([0, 0, 3, 0])
    assert flows.lines[0].get_label() == "well and 3 others"
    panels = {panel.get_title(): [line.get_ydata() for line in panel.lines] for panel in figures["control"].axes}
    measure, setpoint = panels["dose: measure"]
    assert measure == pytest.approx(well.concentration.sel(location="well", species="A").values - 1) and not any(
        setpoint
    )
    assert [levels[0] for levels in panels["pump: measure"][1:]] == [2, 8]
    assert panels["pump: output"][0] == pytest.approx([0, 0, 3, 0])
    sheet = figures["flow_sheet"]
    assert {"dose", "pump", "A", "overflow"} <= {text.get_text() for text in sheet.axes[0].texts}
    assert sheet.texts[-1].get_text().startswith("Initial flows in m³/h")
    assert plots_of(well, "outlet")["volume of liquid"].curves[0].points[:, 1] == pytest.approx(VOLUMES, abs=1e-5)


def test_a_steady_state_alone_shows_its_controllers_and_all_of_many_species():
    species, tanks = [f"S{at}" for at in range(13)], [f"tank{at}" for at in range(15)]
    scenario = {
        "feeds": {"feed": {"flow": 1, "concentration": {"S0": "dose"}}},
        "compartments": {name: {"type": "cstr", "volume": 0.1} for name in tanks},
        "flows": [" -> ".join(["feed", *tanks, "outlet"])],
        "reactions": [{"equation": f"{one} -> {other}", "k": 1} for one, other in pairwise(species)],
        "variables": {"dose": {"type": "pi", "measure": "tank0.S0", "setpoint": 2, "gain": 1, "integral_time": 1}},
        "studies": ["steady"],
    }
    result = simrtd.run(scenario)
    lines = lines_of(simrtd.summary(result))
    assert len(lines) < 32 and "dose pi 2.2" in lines and any(line.startswith("S12 ") for line in lines)
    panels = simrtd.figures(result)["steady"].axes
    assert [panel.get_title() for panel in panels] == species
    assert [bar.get_width() for bar in panels[0].patches[:15]] == pytest.approx(2 / 1.1 ** np.arange(15))
