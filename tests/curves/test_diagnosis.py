"""The diagnosis names the faults that a vessel has, and no others."""

import pytest
from networks import decay, in_a_loop, in_series, vessel

import simrtd

FAULTS = ("Dead volume", "Bypassing", "Stagnancy", "Recirculation")
TANK, PIPE = vessel("cstr"), vessel("pfr")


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
        (in_a_loop(vessel("pfr", 16), 3), ["4, 8, 12"]),
        (in_series(vessel("cascade", tanks=2), reactions=decay(1)), ["59.4 %", "63.2 %"]),
        (in_a_loop(vessel("pfr", 16), 3, reactions=decay(0.5)), [" 0 % of the outflow"]),
    ],
)
def test_evidence_given(scenario, evidence):
    said = diagnosis(scenario)
    assert [figure for figure in evidence if figure not in said] == []
