"""The diagnosis names the faults that a vessel has, and no others."""

import re
import warnings

import numpy as np
import pytest
from networks import decay, in_a_loop, in_series, vessel
from scipy import stats

import simrtd

FAULTS = ("Dead volume", "Bypassing", "Stagnancy", "Recirculation", "Parallel paths")
TANK, PIPE = vessel("cstr"), vessel("pfr")


def side_by_side(*vessels, shares, before=(), after=()):
    """The last of the vessels takes the rest of the flow."""
    scenario = in_series(*before, {"type": "junction"})
    split, names = list(scenario["compartments"])[-1], [f"p{number}" for number in range(len(vessels))]
    later = {f"w{number}": each for number, each in enumerate([{"type": "junction"}, *after])}
    scenario["compartments"] |= dict(zip(names, vessels, strict=True)) | later
    scenario["flows"] = [
        scenario["flows"][0].replace("outlet", names[-1]),
        *({"from": split, "to": name, "fraction": share} for name, share in zip(names, shares, strict=False)),
        *(f"{name} -> w0" for name in names),
        " -> ".join([*later, "outlet"]),
    ]
    return scenario


def diagnosis(scenario):
    return simrtd.run(scenario | {"studies": ["rtd"]}).attrs["diagnosis"]


@pytest.mark.parametrize(
    ("scenario", "faults"),
    [
        (in_series(vessel("dispersion", peclet=0.01)), []),
        (in_series(vessel("dispersion", peclet=500)), []),
        (in_series(vessel("laminar")), []),
        (in_series(PIPE, TANK), []),
        (in_a_loop(TANK, 3), []),
        (in_series(vessel("bypass_dead_volume", dead=0.3)), ["Dead volume"]),
        (in_series(vessel("bypass_dead_volume", bypass=0.1)), ["Bypassing"]),
        (in_series(vessel("bypass_dead_volume", bypass=0.1, dead=0.3)), ["Dead volume", "Bypassing"]),
        (in_series(PIPE, vessel("bypass_dead_volume", bypass=0.2)), ["Bypassing"]),
        (in_series(vessel("parallel_tanks", flow_split=0.3, volume_split=0.02)), ["Bypassing"]),
        (in_series(vessel("stagnant_exchange", stagnant=0.2, exchange=0.1)), ["Stagnancy"]),
        (in_series(PIPE, vessel("stagnant_exchange", stagnant=0.3, exchange=0.05)), ["Stagnancy"]),
        (in_series(vessel("stagnant_exchange", stagnant=0.3, exchange=1)), ["Stagnancy"]),
        (in_series(vessel("stagnant_exchange", stagnant=0.9, exchange=0.5)), ["Stagnancy"]),
        (in_series(vessel("stagnant_exchange", stagnant=0.1, exchange=1.3)), []),
        (in_series(vessel("stagnant_exchange", stagnant=0.1, exchange=0.7)), ["Stagnancy"]),
        (in_series(vessel("transient_storage", peclet=200, stagnant=0.1, exchange=2)), ["Stagnancy"]),
        (in_series(vessel("open_dispersion", peclet=1)), []),
        (in_series(vessel("gamma", tanks=0.5)), []),
        (in_series(vessel("parallel_tanks", flow_split=0.8, volume_split=0.3)), ["Bypassing"]),
        (in_series(vessel("parallel_tanks", flow_split=0.5, volume_split=0.49)), []),
        (in_series(vessel("laminar"), vessel("bypass_dead_volume", bypass=0.2)), ["Bypassing"]),
        (in_series(vessel("bypass_dead_volume", bypass=0.2), vessel("cascade", tanks=3)), ["Bypassing"]),
        (side_by_side(vessel("pfr", 3), vessel("pfr", 4), vessel("pfr", 5), shares=[0.33, 0.33]), ["Parallel paths"]),
        (side_by_side(vessel("cstr", 0.01), TANK, shares=[0.2], before=[TANK], after=[TANK]), ["Bypassing"]),
        (in_series(PIPE, PIPE, TANK, recycles=[{"from": "v3", "to": "v1", "ratio": 0.5}]), ["Recirculation"]),
        (in_series(*[vessel("stagnant_exchange", stagnant=0.2, exchange=0.5)] * 12), ["Stagnancy"]),
        (in_a_loop(PIPE, 3), ["Recirculation"]),
        (in_a_loop(vessel("cascade", tanks=20), 3), ["Recirculation"]),
    ],
)
def test_faults_named(scenario, faults):
    said = diagnosis(scenario)
    assert [fault for fault in FAULTS if fault in said] == faults


@pytest.mark.parametrize(
    ("scenario", "evidence"),
    [
        (in_series(vessel("bypass_dead_volume", 25, bypass=0.22, dead=0.43)), ["43 %", "14.25", "22 %"]),
        (in_series(vessel("stagnant_exchange", stagnant=0.2, exchange=0.1)), ["variance is 1.8", "intensity"]),
        (in_series(vessel("stagnant_exchange", 10, stagnant=0.3, exchange=2)), ["30 %", "'v1.stagnant'", "for 1.5"]),
        (
            side_by_side(vessel("cstr", 0.1), vessel("cstr", 4), shares=[0.2], before=[vessel("laminar")]),
            ["20 % of the flow into 'w0'", "in 0.5 where the rest takes 5"],
        ),
        (in_a_loop(vessel("pfr", 16), 3), ["4, 8, 12"]),
        (in_series(vessel("cascade", tanks=2), reactions=decay(1)), ["59.4 %", "63.2 %"]),
        (in_a_loop(vessel("pfr", 16), 3, reactions=decay(0.5)), [" 0 % of the outflow"]),
    ],
)
def test_evidence_given(scenario, evidence):
    said = diagnosis(scenario)
    assert [figure for figure in evidence if figure not in said] == []


def test_only_the_way_of_the_tracer_is_diagnosed():
    scenario = in_series(TANK, vessel("stagnant_exchange", stagnant=0.4)) | {"outlets": ["outlet", "side"]}
    scenario["flows"].append({"from": "v1", "to": "side", "fraction": 0.5})
    said = [simrtd.run(scenario | {"studies": {"rtd": {"outlet": name}}}).diagnosis for name in ("side", "outlet")]
    assert [each.split()[0] for each in said] == ["No", "Stagnancy:"]


TIMES = np.linspace(0, 200, 201)


@pytest.mark.parametrize("dropout", [slice(28, 30), slice(40, 43), slice(62, 65)])
def test_a_bubble_on_the_probe_is_no_second_peak(dropout):
    signal = stats.gamma(6, scale=8).pdf(TIMES)
    signal[dropout] *= 0.4
    with warnings.catch_warnings(action="ignore"):
        said = simrtd.analyze((TIMES, signal), baseline=0).diagnosis
    assert not any(fault.lower() in said.lower() for fault in FAULTS)


@pytest.mark.parametrize(
    ("signal", "causes"),
    [
        (sum(stats.norm(mean, 5).pdf(TIMES) for mean in (60, 80, 100)), ["recirculation", "parallel paths"]),
        (stats.norm(60, 10).pdf(TIMES) + stats.norm(88, 10).pdf(TIMES), ["recirculation", "parallel paths"]),
        (0.8 * stats.expon.pdf(TIMES, scale=4) + 0.2 * stats.expon.pdf(TIMES, scale=22), ["stagnan", "bypass"]),
        (0.4 * stats.expon.pdf(TIMES, scale=1.5) + 0.6 * stats.expon.pdf(TIMES, scale=22), ["stagnan", "bypass"]),
    ],
)
def test_a_record_names_both_causes_of_its_curve(signal, causes):
    with warnings.catch_warnings(action="ignore"):
        said = simrtd.analyze((TIMES, signal), baseline=0).diagnosis
    assert [cause for cause in causes if cause not in said.lower()] == []


def test_long_times_are_written_out():
    scenario = {
        "units": {"time": "s"},
        "feeds": {"feed": {"flow": 1}},
        "compartments": {"ditch": {"type": "dispersion", "volume": 12340, "peclet": 300}},
        "flows": ["feed -> ditch -> outlet"],
        "recycles": [{"from": "ditch", "to": "ditch", "ratio": 3}],
    }
    diagnosis = simrtd.run(scenario).attrs["diagnosis"]
    assert re.search(r"\b30\d0 s", diagnosis)
    assert "e+" not in diagnosis
