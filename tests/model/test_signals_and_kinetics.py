"""Tables that repeat, and the heat of reactions that run both ways."""

from networks import in_series, leaving, vessel
from numpy import exp
from numpy.testing import assert_allclose

import simrtd
from simrtd._model.kinetics import directions_of


def test_a_repeating_feed_is_accounted_for_in_the_middle_of_a_cycle():
    """A is 1 until time 1, then 3 until 2, and then 1 again."""
    fed = {"type": "table", "times": [0, 1], "values": [1, 3], "interpolation": "previous", "period": 2}
    result = simrtd.run(in_series(vessel("cstr"), fed={"A": fed}, studies={"transient": {"times": [0, 2.5]}}))
    assert_allclose(leaving(result)[-1], 1 - exp(-2.5) + 2 * (exp(-0.5) - exp(-1.5)), rtol=1e-5)
    assert abs(result.mass_balance_error) < 1e-6


def test_the_reverse_of_an_exothermic_reaction_cools():
    """The search for all steady states starts from these changes, and no result shows them."""
    reaction = {"equation": "A <=> B", "k": 1, "K": 2, "enthalpy": -5000}
    scenario = in_series(vessel("cstr", temperature=300), reactions=[reaction], heat_capacity=100)
    scenario["feeds"]["feed"]["temperature"] = 300
    forward, reverse = directions_of(simrtd.load(scenario).bind())
    assert (forward.change.tolist(), forward.warming) == ([-1, 1], 50)
    assert (reverse.change.tolist(), reverse.warming) == ([1, -1], -50)
