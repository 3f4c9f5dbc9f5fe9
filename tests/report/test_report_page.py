"""report.html, and the map of a mesh."""

import io
import re
from base64 import b64decode
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.quiver import Quiver

import simrtd
from simrtd._report.key_numbers import key_numbers
from simrtd._report.outputs import report_page, write_outputs
from simrtd._report.plotting.pictures import pixels_of

SCENARIOS = Path(__file__).parents[2] / "scenarios"


def chain(count, ends, **more):
    """Tanks of volume 2 in a row, with a flow of 1 through them."""
    names = [f"zone{at}" for at in range(count)]
    compartments = {name: {"type": "cstr", "volume": 2} for name in names}
    if ends == "open":
        flows, feeds = (
            [" -> ".join(["feed", *names, "outlet"])],
            {"feeds": {"feed": {"flow": 1, "concentration": {"A": 1}}}},
        )
    else:
        flows, feeds = [{"from": names[at - 1], "to": name, "rate": 1} for at, name in enumerate(names)], {}
    return {"title": "A title", "compartments": compartments, "flows": flows} | feeds | more


def colours_of(result):
    zones, bar = simrtd.figures(result)["flow_sheet"].axes
    return next(each for each in zones.collections if each.get_array() is not None), bar.get_ylabel()


def test_the_page_opens_with_the_answer_and_has_each_figure_beside_its_numbers(monkeypatch):
    titles = []
    monkeypatch.setattr(
        "simrtd._report.outputs.pixels_of", lambda figure: titles.append(figure.get_suptitle()) or np.ones((1, 1, 4))
    )
    result = simrtd.run(SCENARIOS / "bypass_and_dead_volume.yaml").assign_attrs(warnings="Take care.")
    page = report_page(result).decode()
    assert re.findall(r"<dt>(.*?)</dt><dd>(.*?)<", page)[:2] == [
        ("conversion of A", "0.7488"),
        ("mean residence time", "14.25 min"),
    ]
    assert ["".join(each) for each in re.findall(r'<h2>([\w ]*)|<img alt="(.*?)"|class="(key-numbers)"', page)] == [
        *("key-numbers", "Warnings", "Diagnosis", "Overview", "flow sheet", "Residence time distribution", "rtd"),
        *("Steady state", "Transient", "transient", "Limits of mixing", "mixing"),
    ]
    assert titles == [""] * 4 and simrtd.figures(result)["rtd"].get_suptitle() == result.title


def test_a_figure_is_drawn_once_and_its_file_is_the_page_s_picture_under_the_title(tmp_path, monkeypatch):
    drawn = []
    monkeypatch.setattr("simrtd._report.outputs.pixels_of", lambda figure: drawn.append(figure) or pixels_of(figure))
    write_outputs(simrtd.run(chain(1, "open", studies=["steady"])), tmp_path, [])
    [encoded] = re.findall(r'base64,(.*?)"', (tmp_path / "report.html").read_text("utf-8"))
    on_page, in_file = imread(io.BytesIO(b64decode(encoded))), imread(tmp_path / "flow_sheet.png")
    assert len(drawn) == 1 and (in_file[-len(on_page) :] == on_page).all()
    assert in_file[: -len(on_page)].min() < 0.1


def test_a_long_table_is_folded_after_its_first_rows():
    page = report_page(simrtd.run(chain(30, "open", studies=["steady"]))).decode()
    shown, folded = re.search(r'<tbody>(.*?)</tbody><tbody class="folded">(.*?)</tbody>', page, re.DOTALL).groups()
    assert (shown.count("<tr>"), folded.count("<tr>")) == (8, 23) and "<summary>23 more rows" in page


def test_a_network_from_cfd_tables_is_drawn_with_every_zone_named():
    figure = simrtd.figures(simrtd.run(SCENARIOS / "cfd_network.yaml"))["flow_sheet"]
    assert len({text.get_text() for text in figure.axes[0].texts}) == 18
    assert figure.axes[1].get_ylabel() == "mean age since leaving level6_wall (s)"


@pytest.mark.parametrize("study", ["rtd", "steady"])
def test_zones_are_coloured_by_their_mean_age_and_lie_in_their_order(study):
    zones, meaning = colours_of(simrtd.run(chain(32, "open", studies=[study])))
    assert meaning == "mean age" and zones.get_array().data == pytest.approx(2.0 * np.arange(1, 33))
    places = zones.get_offsets().data
    assert np.linalg.norm(places - places[0], axis=1) == pytest.approx(np.arange(32), abs=0.2)


def test_in_a_closed_vessel_the_age_counts_from_the_zone_that_is_dosed():
    dose = {"at": 0, "into": "zone5", "amount": {"A": 1}}
    zones, meaning = colours_of(
        simrtd.run(chain(32, "closed", studies={"transient": {"times": [0, 1], "additions": [dose]}}))
    )
    assert meaning == "mean age since leaving zone5"
    assert zones.get_array().data == pytest.approx(2.0 * np.roll(np.arange(32), 5))


def test_a_mesh_too_large_to_map_is_summed_up():
    scenario = chain(1, "open", studies=["steady"])
    scenario["compartments"]["zone0"]["repeat"] = 3100
    held = simrtd.figures(simrtd.run(scenario))["flow_sheet"].axes[0]
    assert held.patches[0].get_data().values.sum() == pytest.approx(6200)


def test_a_fit_opens_with_its_parameters_and_their_errors():
    fit = simrtd.fit("cstr", SCENARIOS / "data" / "failing_tank.csv")
    first, tau = key_numbers(fit)[0], fit.sel(parameter="tau")
    assert first == ("tau of cstr", tau.parameter_value, "min", tau.parameter_stderr)
    assert re.fullmatch(r"18\.\d+ ± 0\.\d\d min", first.text)


def test_the_arrows_on_a_map_point_with_the_flow():
    panel = simrtd.figures(simrtd.run(chain(32, "open", studies=["steady"])))["flow_sheet"].axes[0]
    arrows = next(each for each in panel.collections if isinstance(each, Quiver))
    ends = {text.get_text(): np.array(text.xy) for text in panel.texts}
    along = np.column_stack([arrows.U, arrows.V]) @ (ends["outlet"] - ends["feed"])
    assert len(along) == 33 and (along > 0).all()


def test_parameters_are_shown_with_their_units():
    given = {"units": {"time": "h", "volume": "m^3"}, "parameters": {"V": "25000 L", "share": 0.5}}
    result = simrtd.run(chain(1, "open", studies=["steady"], **given))
    assert "Parameters: V=25 m^3, share=0.5\n" in simrtd.summary(result)
