"""What holds for every plant, on seeded random ones."""

import numpy as np
import pytest
from networks import CLEAR_AGES, assert_curve, leaving, random_network

import simrtd

SEEDS = range(6)
TIMES = [0.7, 2.3, 6.1]


def random_plant(seed):
    """Three levels with drains, a weir, a separator and transfers, in which A reacts and sorbs."""
    pick = np.random.default_rng(seed).uniform
    tanks = {name: {"type": "variable_volume", "volume": pick(0.5, 2)} for name in "abc"}
    tanks["a"] |= {"capacity": tanks["a"]["volume"] + pick(0.05, 0.3), "overflow": "c"}
    tanks["b"] |= {"duty": 7.0}
    return {
        "heat_capacity": 3.0,
        "temperature": 300.0,
        "immobile": ["S"],
        "feeds": {"feed": {"flow": 2.0, "concentration": {"A": 1.0}, "temperature": 320.0}},
        "compartments": tanks | {"separator": {"type": "junction"}},
        "flows": [
            "feed -> a",
            {"from": "a", "to": "b", "rate": pick(0.3, 1.5)},
            {"from": "b", "to": "c", "rate": f"{pick(0.3, 1)} * b.volume"},
            {"from": "c", "to": "separator", "rate": f"{pick(1, 2)} * sqrt(c.volume)"},
            {"from": "separator", "to": "b", "fraction": pick(0.1, 0.5), "recovery": {"B": pick(0.5, 0.95)}},
            "separator -> outlet",
        ],
        "transfers": [
            {"from": "a", "to": "c", "species": ["A", "B"], "flow": pick(0, 1)},
            {"from": "b", "to": "c", "species": "B", "rate": f"{pick(0, 1)} * (b.B - c.B)"},
        ],
        "reactions": [
            {"equation": "A -> B", "k": pick(0.2, 2), "order": 2, "enthalpy": -30.0},
            {"equation": "A <=> S", "k": pick(0.2, 2), "K": pick(0.2, 2)},
        ],
        "variables": {
            "liquid": {"type": "state", "rate": "outlet.flow"},
            "matter": {"type": "state", "rate": "outlet.flow * (outlet.A + outlet.B)"},
            "heat": {"type": "state", "rate": "outlet.flow * (3 * (outlet.T - 300) - 30 * outlet.B)"},
        },
        "studies": {"transient": {"times": TIMES}},
    }


@pytest.mark.parametrize("seed", SEEDS)
def test_nothing_is_lost(seed):
    scenario, times = random_plant(seed), np.array(TIMES)
    result = simrtd.run(scenario)
    tanks, volumes = result.sel(location=list("abc")), result.liquid_volume.values
    left = result.variable_value.sel(variable=["liquid", "matter", "heat"]).values.T
    enthalpy = 3 * (tanks.temperature - 300) - 30 * tanks.concentration.sel(species="B")
    at_first = sum(scenario["compartments"][name]["volume"] for name in "abc")
    assert_curve(volumes.sum(axis=1) + left[0], at_first + 2 * times)
    assert_curve((volumes * tanks.concentration.sum("species").values).sum(axis=1) + left[1], 2 * times)
    assert_curve((volumes * enthalpy.values).sum(axis=1) + left[2], (2 * 3 * 20 + 7) * times)
    assert max(result.mass_balance_error, result.energy_balance_error) < 1e-6


@pytest.mark.parametrize("seed", SEEDS)
def test_a_variable_volume_with_equal_flows_is_a_cstr(seed):
    network = random_network(seed, ("cstr",))
    names = ["feed", *network.compartments, "outlet"]
    keys = {"reactions": [{"equation": "A -> B", "k": 1.3, "order": 2}]}
    fixed = network.scenario(**keys, studies={"transient": {"times": TIMES}, "steady": {}, "rtd": {"ages": TIMES}})
    flows = [
        {"from": names[source], "to": names[target], "rate": float(network.rates[source, target])}
        for source, target in np.argwhere(network.rates)
    ]
    levels = {name: fields | {"type": "variable_volume"} for name, fields in network.compartments.items()}
    expected, found = simrtd.run(fixed), simrtd.run(fixed | {"compartments": levels, "flows": flows})
    for name in ("concentration", "steady_concentration", "F", "variance"):
        assert_curve(found[name], expected[name])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_retardation_stretches_an_inert_curve(seed):
    network, factor = random_network(seed, ("cstr", "cascade", "dispersion"), most=3), 1.5 + seed
    times = (factor * CLEAR_AGES).tolist()
    scenario = network.scenario(studies={"transient": {"times": times}, "rtd": {"species": "A", "ages": times}})
    for fields in scenario["compartments"].values():
        fields |= {"retardation": {"A": factor}} if "volume" in fields else {}
    result, expected = simrtd.run(scenario), network.step_response(CLEAR_AGES)
    assert_curve(leaving(result), expected)
    assert_curve(result.F, expected)
    assert result.mean_residence_time == pytest.approx(factor * network.volume, rel=1e-9)
