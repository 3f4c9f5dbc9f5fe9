"""Order 0 in a vessel known by its distribution misses the stated accuracy only where its inlet changes."""

import pytest
from networks import decay, in_series, vessel

import simrtd

STUDIES = {"transient": {"until": 1.5, "points": 4}}


def test_a_front_that_moves_is_warned_of():
    fed = {"A": {"type": "table", "times": [0, 100], "values": [0.5, 0.6]}}
    scenario = in_series(vessel("laminar"), fed=fed, reactions=decay(0.5, order=0), studies=STUDIES)
    with pytest.warns(simrtd.SimrtdWarning, match="order 0 runs out within 'v1'"):
        simrtd.run(scenario)


def test_a_front_that_stands_is_not():
    assert not simrtd.run(in_series(vessel("laminar"), reactions=decay(0.5, order=0), studies=STUDIES)).warnings
