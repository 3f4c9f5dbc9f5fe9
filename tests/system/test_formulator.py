"""A Formulator that takes many cases must give each what it would get by itself."""

import numpy as np
import pytest
from plants import FEED, plant

import simrtd
from simrtd._model.chemistry import channel_names
from simrtd._model.plant import Plant
from simrtd._system.formulation.formulate import Formulator, formulate

VALUES = {"k": [1, 3], "V": [1, 2], "n": [2, 3], "hot": [300, 350], "A0": [0, 1], "power": [1, 1.5], "UA": [0, 2]}


@pytest.mark.parametrize("heat", ["", "heat_capacity: 2"])
def test_nothing_is_left_over_from_an_earlier_case(heat):
    cooling = ", cooling: {UA: UA, temperature: 290}" if heat else ""
    scenario = simrtd.load(
        plant(
            f"parameters: { {name: values[1] for name, values in VALUES.items()} }\ntemperature: 310\n{heat}",
            FEED.replace("{A: 1}", "{A: A0}, temperature: 300" if heat else "{A: A0}"),
            "compartments: {train: {type: cascade, volume: V, tanks: n},",
            f"  tank: {{type: cstr, volume: 1, temperature: hot{cooling}}}}}",
            "flows: [feed -> train -> tank -> outlet]",
            "reactions: [{equation: A -> B, k: {factor: k, activation_temperature: 500}, order: power}]",
        )
    )
    random, formulator, values = np.random.default_rng(0), Formulator("transient"), {}
    for name in random.choice(list(VALUES), 60).tolist():
        values[name] = float(random.choice(VALUES[name]))
        case = scenario.bind(values)
        shared = formulator.formulate(case, Plant.of(case.layout), channel_names(case, ledgers=True))
        alone = formulate(case, Plant.of(case.layout), "transient")
        assert (shared.form, shared.numbers) == (alone.form, alone.numbers)
