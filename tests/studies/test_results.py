"""Each result is the user's own: changing it changes no other."""

from itertools import combinations

import numpy as np
import pytest
from plants import DECAY, FEED, TANK, plant

import simrtd

SCENARIO = plant("parameters: {unused: 1}", FEED, TANK, DECAY, rtd={}, steady={}, transient={"until": 1, "points": 5})


@pytest.mark.parametrize("calculate", [simrtd.run, lambda scenario: simrtd.sweep(scenario, {"unused": [1, 2, 3, 4]})])
def test_a_result_that_is_changed_in_place_leaves_later_ones_alone(calculate):
    scenario = simrtd.load(SCENARIO)
    first = calculate(scenario)
    expected = first.copy(deep=True)
    assert not any(np.shares_memory(one.values, other.values) for one, other in combinations(first.values(), 2))
    for variable in first.variables.values():
        variable.attrs["units"] = "changed"
        if variable.values.flags.writeable:
            variable.values[...] = 60
    assert calculate(scenario).identical(expected)


def test_results_of_one_shape_keep_their_own_labels():
    for horizon, volume, unit in ((1, "2 L", "L"), (2, "2 L", "L"), (2, 2, "")):
        lines = f"units: {{time: s, volume: L}}\nparameters: {{V: {volume}}}", FEED, TANK, DECAY
        result = simrtd.run(plant(*lines, transient={"until": horizon, "points": 3}))
        assert result.time.values.tolist() == [0, horizon / 2, horizon]
        assert result.parameter_unit.values.tolist() == [unit]
