"""The equations that users get, and what is compiled for them."""

from itertools import pairwise
from math import exp

import numpy as np
import pytest
from plants import DECAY, FEED, PIPE, TANK, fed, level, plant
from scipy.integrate import solve_ivp

import simrtd
from simrtd._system.compilation import program_of

LAWS = ["A + B", "A - B", "A * B", "A / B", "A^B", "-A", "exp(A)", "log(A)", "log10(A)", "sqrt(A)", "abs(A - B)"]
LAWS += ["min(A, B)", "max(A, B)", "where(A < B, A^2, B)", "where(A >= B, A^2, B)"]


def assert_jacobian_matches_differences(system, state):
    steps = 1e-6 * np.diag(state)
    columns = [(system.rhs(1, state + step) - system.rhs(1, state - step)) / (2 * step.sum()) for step in steps]
    np.testing.assert_allclose(system.jacobian(1, state).toarray(), np.transpose(columns), rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("law", LAWS)
def test_each_operation_has_its_value_and_its_derivative(law):
    reading = law.replace("A", "tank.A").replace("B", "tank.B")
    lines = f'reactions: [{{equation: A -> B, rate: "{law}"}}]\nvariables: {{x: {{type: state, rate: "{reading}"}}}}'
    system, state = simrtd.build(plant(FEED, TANK, lines)), np.array([0.7, 1.3, 2.0])
    functions = {name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "where")}
    rate = eval(law.replace("^", "**"), functions | {"A": 0.7, "B": 1.3})
    np.testing.assert_allclose(system.rhs(1, state), [0.3 - rate, rate - 1.3, rate], rtol=1e-12)
    assert_jacobian_matches_differences(system, state)


def test_a_plant_names_its_states_and_has_their_jacobian():
    system = simrtd.build(
        plant(
            "feeds: {feed: {flow: 1, concentration: {A: 1}, temperature: 300}}\nheat_capacity: 2\ntemperature: 310",
            f"compartments: {{tank: {level(3, duty=5)}, train: {{type: cascade, volume: 1, tanks: 2}}}}",
            "flows: [feed -> tank, {from: tank, to: train, rate: pump}, train -> outlet]",
            "variables: {pump: {type: pi, measure: tank.volume, setpoint: 2, gain: -1, integral_time: 2}}",
            "reactions: [{equation: A ->, k: {factor: 9, activation_temperature: 500}, order: 1.5, enthalpy: -9}]",
            "transfers: [{from: tank, to: train.2, species: A, flow: 0.3}]",
        )
    )
    cells = [f"{cell}.{channel}" for cell in ("tank", "train.1", "train.2") for channel in "AT"]
    assert system.names == [*cells, "tank.volume", "pump.integral"]
    assert system.initial.tolist() == [0, 310, 0, 310, 0, 310, 3, 0]
    assert_jacobian_matches_differences(system, system.initial + np.linspace(0.2, 0.9, 8))


@pytest.mark.parametrize("feed", ["{type: pulse, at: 4, width: 2, height: 1}", '"where(abs(time - 5) < 1, 1, 0)"'])
def test_a_users_own_solve_ivp_call_goes_from_breakpoint_to_breakpoint(feed):
    system = simrtd.build(plant(fed(feed), TANK, "parameters: {k: 5}", DECAY.replace("k: 1", "k: k")), {"k": 1})
    assert system.breakpoints[[0, -1]] == pytest.approx([4, 6])
    edges, state = [0, *system.breakpoints, 7], system.initial
    for span in pairwise(edges):
        state = solve_ivp(system.rhs, span, state, "Radau", jac=system.jacobian, rtol=1e-8, atol=1e-10).y[:, -1]
    assert state[0] == pytest.approx((1 - exp(-4)) / 2 * exp(-2), rel=1e-6)


@pytest.mark.parametrize(
    ("lines", "reason"),
    [
        (PIPE, "'pipe' is a delay"),
        (TANK + "\nvariables: {s: {type: switch, measure: tank.A, low: 0, high: 1, below: 0, above: 1}}", "switch 's'"),
        (TANK + "\nstudies: {transient: {additions: [{at: 1, into: tank, amount: {A: 1}}]}}", "a dose"),
    ],
)
def test_what_is_no_ordinary_equation_is_refused(lines, reason):
    with pytest.raises(simrtd.ScenarioError, match=reason):
        simrtd.build(plant(FEED, lines))


def test_a_run_does_not_depend_on_the_runs_before_it():
    lines = (
        "parameters: {k: 1.5, V: 2, limit: 0.3, n: 1}",
        FEED,
        TANK.replace("volume: 1", "volume: V"),
        "reactions: [{equation: A -> B, k: k, order: n}]",
    )
    written = plant(*lines, steady={}, transient={"times": [0.1, 9], "stop_when": "tank.B > limit"})
    loaded = simrtd.load(written)
    for values in ({}, {"limit": 0.2}, {"k": 3}, {"V": 1}, {"n": 2}, {"k": 3, "limit": 0.2}, {}):
        assert simrtd.run(loaded, values).identical(simrtd.run(written, values))


def test_other_parameter_values_compile_nothing_again():
    lines = (
        "parameters: {k: 1.5, V: 2, Q: 1.5, gain: 0.5}",
        fed("dose", "Q"),
        TANK.replace("volume: 1", "volume: V"),
        "reactions: [{equation: A -> B, rate: k * A / (1 + A)}]",
        "variables: {dose: {type: pi, measure: tank.A, setpoint: 1, gain: gain, integral_time: 1}}",
    )
    scenario = simrtd.load(plant(*lines, steady={}, transient={"times": [1]}))
    simrtd.run(scenario)
    compiled = program_of.cache_info().misses
    result = simrtd.run(scenario, {"k": 3, "V": 4, "Q": 2, "gain": 0.7})
    assert program_of.cache_info().misses == compiled
    assert result.steady_variable_value.item() == pytest.approx(1 + 3 * 4 / 2 / 2)
