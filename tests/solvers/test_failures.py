"""A rate law that no solver can follow is an error that says what to write."""

import re

import pytest
from networks import in_series, leaving, vessel

import simrtd


def starved(law, studies):
    return in_series(vessel("cstr"), fed={"A": 0.3}, reactions=[{"equation": "A -> B", "rate": law}], studies=studies)


@pytest.mark.parametrize("studies", [{"steady": {}}, {"transient": {"times": [20]}}])
def test_a_vanishing_half_saturation_constant_is_named_with_one_that_works(studies):
    with pytest.raises(simrtd.SolverError, match="A has run out in 'v1', and a rate law stops too abruptly") as raised:
        simrtd.run(starved("A / (1e-13 + A)", studies))
    constant = float(re.search(r"make K (\S+) or more", str(raised.value))[1])
    result = simrtd.run(starved(f"A / ({constant} + A)", {"transient": {"times": [20]}}))
    assert leaving(result) == pytest.approx(constant * 0.3 / 0.7, rel=1e-4)


def test_a_law_that_does_not_stop_is_named():
    with pytest.raises(simrtd.SolverError, match="drives A in 'v1' negative"):
        simrtd.run(starved("1", {"transient": {"times": [1]}}))
