"""What summaries say and figures show."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations
from time import sleep

import matplotlib
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import simrtd


def vessel(compartment, studies, **more):
    return {
        "units": {"time": "s", "volume": "L", "concentration": "mol/L"},
        "feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}},
        "compartments": {"vessel": {"volume": 2} | compartment},
        "flows": ["feed -> vessel -> outlet"],
        "studies": studies,
    } | more


def row(text, label):
    line = next(line.strip() for line in text.splitlines() if line.strip().startswith(label))
    return [float(word) for word in line.removeprefix(label).split()]


def overlapping(figure):
    figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in figure.axes[0].texts]
    return [(one, other) for (one, box), (other, second) in combinations(boxes, 2) if box.overlaps(second)]


def test_limits_of_mixing_stand_beside_the_ideal_vessels():
    reactions = [{"equation": "A -> B", "k": 5, "order": 2}]
    studies = {"micromixing": {"mixing_times": [0, 0.1, 10]}}
    result = simrtd.run(vessel({"type": "cascade", "tanks": 2}, studies, reactions=reactions))
    text, expected = simrtd.summary(result), [0.860, 0.814, 0.8053, 1 - (41**0.5 - 1) / 20, 10 / 11]
    assert row(text, "conversion of A") == pytest.approx(expected, abs=5e-4)
    assert "Mixing matters" in text and "selectivity" not in text
    figures = simrtd.figures(result)
    assert [bar.get_width() for bar in figures["mixing"].axes[0].patches] == pytest.approx(expected, abs=5e-4)
    curve, *limits = figures["partial_mixing"].axes[0].lines
    assert curve.get_ydata()[0] == pytest.approx(0.814, abs=5e-4)
    assert [line.get_ydata()[0] for line in limits] == pytest.approx(expected[:3], abs=5e-4)


def test_several_reactions_get_yields_and_selectivities():
    reactions = [{"equation": "A -> B", "k": 1.5}, {"equation": "A -> C", "k": 0.5}]
    text = simrtd.summary(simrtd.run(vessel({"type": "cstr"}, {"steady": {}}, reactions=reactions)))
    assert row(text, "yield of B") == [0.6] and row(text, "selectivity to C") == [0.25]


def test_a_train_of_impulses_is_labelled_with_its_weights():
    recycles = [{"from": "vessel", "to": "vessel", "ratio": 1}]
    figure = simrtd.figures(simrtd.run(vessel({"type": "pfr"}, {"rtd": {}}, recycles=recycles)))["rtd"]
    assert [(text.xy[0], text.get_text()) for text in figure.axes[0].texts[:2]] == [(1, "0.5"), (2, "0.25")]
    assert not overlapping(figure)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("age (s)", "E (1/s)")


def test_an_infinite_density_is_cut_off_and_said_to_be():
    panel = simrtd.figures(simrtd.run(vessel({"type": "gamma", "tanks": 0.5}, {"rtd": {}})))["rtd"].axes[0]
    assert panel.get_ylim()[1] < 5 and panel.texts[0].get_text() == "infinite at age 0"


def test_an_infinite_density_does_not_flatten_the_band_of_an_uncertain_one():
    scenario = vessel({"type": "gamma", "tanks": "n"}, {"rtd": {}}, parameters={"n": 1})
    result = simrtd.uncertainty(scenario, {"n": {"type": "uniform", "low": 0.5, "high": 2}}, samples=16)
    assert simrtd.figures(result)["rtd"].axes[0].get_ylim()[1] < 5


def test_a_large_network_gets_a_short_summary_and_few_lines():
    result = simrtd.run(
        vessel({"type": "cstr", "repeat": 300}, {"steady": {}, "transient": {"until": 9, "points": 40}})
    )
    assert len(simrtd.summary(result).splitlines()) < 40
    figures = simrtd.figures(result)
    assert len(figures["transient"].axes[0].lines) <= 8
    assert len(figures["flow_sheet"].axes[0].texts) == 2


def test_the_flow_sheet_hides_a_block_s_ports_and_keeps_its_flows():
    block = {"type": "bypass_dead_volume", "bypass": 0.25, "dead": 0.5}
    panel = simrtd.figures(simrtd.run(vessel(block, {"steady": {}})))["flow_sheet"].axes[0]
    names = ["feed", "outlet", "vessel.dead\ndead, 1 L", "vessel.tank\ncstr, 1 L"]
    assert sorted(text.get_text() for text in panel.texts) == ["0.25", "0.75", "0.75", *names]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8), st.integers(0, 3)), max_size=7))
@example(2, [(0, 1, 2)])
def test_no_labels_overlap_on_any_flow_sheet(count, links):
    compartments = {f"tank{at}": {"type": "cstr", "volume": 1} for at in range(count)}
    flows, recycles = [" -> ".join(["feed", *compartments, "outlet"])], []
    for number, (one, other, way) in enumerate(links):
        early, late = (f"tank{at}" for at in sorted((one % count, other % count)))
        if way == 0 and early != late:
            flows.append({"from": early, "to": late, "fraction": 0.1})
        elif way == 1 and early != late:
            flows.append({"between": [early, late], "rate": 0.3})
        elif way == 2:
            compartments[f"leg{number}"] = {"type": "pfr", "volume": 1}
            recycles.append({"from": late, "to": early, "rate": 0.7, "via": [f"leg{number}"]})
        else:
            recycles.append({"from": late, "to": early, "rate": 0.5})
    result = simrtd.run(vessel({}, {"steady": {}}, compartments=compartments, flows=flows, recycles=recycles))
    figure = simrtd.figures(result)["flow_sheet"]
    assert not overlapping(figure)
    assert set(compartments) <= {text.get_text().split("\n")[0] for text in figure.axes[0].texts}


def test_figures_show_in_a_notebook_without_pyplot_or_font_warnings():
    had_pyplot = "matplotlib.pyplot" in sys.modules
    studies = {"steady": {}, "frequency": {"periods": [1, 10]}, "funnel": {"limit": 5, "durations": [1, 2]}}
    result = simrtd.run(vessel({"type": "pfr"}, studies, title="反応器 रिएक्टर $\\wrong$"))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pictures = {name: figure._repr_png_()[:4] for name, figure in simrtd.figures(result).items()}
    assert pictures == dict.fromkeys(["flow_sheet", "profiles", "frequency", "funnel"], b"\x89PNG")
    assert ("matplotlib.pyplot" in sys.modules) == had_pyplot


def test_drawing_in_threads_leaves_the_warning_filters_and_matplotlib_s_settings_alone(monkeypatch):
    result = simrtd.run(vessel({"type": "cstr"}, {"steady": {}}))
    simrtd.figures(result)
    filters, settings_before, seen = list(warnings.filters), dict(matplotlib.rcParams), []
    monkeypatch.setattr("simrtd._report.run.figures.draw", lambda _: seen.append(list(warnings.filters)) or sleep(0.02))
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(simrtd.figures, [result] * 4))
    assert seen == [filters] * 4 and dict(matplotlib.rcParams) == settings_before


def test_a_comparison_has_no_panel_for_a_species_without_curves():
    molar = vessel({"type": "cstr"}, {"transient": {"times": [0, 1]}})
    by_mass = molar | {"feeds": {"feed": {"flow": 1, "concentration": {"dye": 1}}}}
    by_mass["units"] = molar["units"] | {"concentration": "mg/L"}
    with pytest.warns(simrtd.SimrtdWarning, match="cannot be converted"):
        result = simrtd.compare({"molar": molar, "by mass": by_mass})
    assert [panel.get_title() for panel in simrtd.figures(result)["transient"].axes] == ["A"]


def test_a_tracer_test_shows_its_record_baseline_and_assumptions():
    times = np.arange(-20.0, 80)
    result = simrtd.analyze((times, 3 + 10 * np.exp(-(((times - 30) / 6) ** 2))), time_unit="s")
    assert result.assumptions.splitlines()[0][:40] in simrtd.summary(result)
    read, baseline, _ = simrtd.figures(result)["record"].axes[0].lines
    assert read.get_ydata().max() == 13 and baseline.get_ydata() == pytest.approx(3, abs=1e-3)


def test_steady_bars_carry_whole_names_and_units_have_raised_powers():
    units = {"time": "s", "volume": "m^3", "concentration": "g/m^3"}
    result = simrtd.run(vessel({"type": "stagnant_exchange", "repeat": 3}, {"steady": {}}, units=units))
    [panel] = simrtd.figures(result)["steady"].axes
    names = [label.get_text() for label in panel.get_yticklabels()]
    assert len(set(names)) == 7 and set(names) <= set(result.location.values)
    assert panel.get_xlabel() == "steady concentration (g/m³)"


def test_a_foreign_dataset_is_refused():
    with pytest.raises(simrtd.DataError, match="not a result"):
        simrtd.summary(xr.Dataset())
