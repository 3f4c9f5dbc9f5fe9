"""What must hold in any network."""

import numpy as np
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from networks import (
    CLEAR_AGES,
    EVERY_KIND,
    assert_curve,
    decay,
    in_series,
    inverse_laplace,
    leaving,
    leaving_at_last,
    random_network,
    vessel,
)
from numpy.testing import assert_allclose

import simrtd

AGES = list(CLEAR_AGES)
SEEDS = st.integers(0, 10**6)
NETWORKS = SEEDS.map(random_network)
SMALL_NETWORKS = SEEDS.map(lambda seed: random_network(seed, most=3))
WITH_DISTRIBUTIONS = SEEDS.map(lambda seed: random_network(seed, (*EVERY_KIND, "gamma", "open_dispersion")))


def examples(count):
    """A smaller seed is no simpler a network, so nothing is shrunk."""
    return settings(max_examples=count, derandomize=True, deadline=None, database=None, phases=[Phase.generate])


@examples(25)
@given(NETWORKS)
def test_mean_is_the_space_time_and_curves_match_the_transfer_function(network):
    result = simrtd.run(network.scenario(studies={"rtd": {"ages": AGES}}))
    assert_allclose([result.mean_residence_time, result.space_time], network.volume, rtol=1e-9)
    # Plug flow has no variance, and there the oracle gives its own rounding error.
    assert_allclose(result.variance, network.variance(), rtol=1e-9, atol=1e-11 * network.volume**2)
    assert_curve(result.F, network.step_response(AGES), peak=1)
    assert_curve(result.E, inverse_laplace(network.transfer, AGES), peak=max(result.E.values.max(), 1 / network.volume))


@examples(12)
@given(WITH_DISTRIBUTIONS, st.floats(0.05, 2))
def test_first_order_conversion_is_one_less_the_transfer_function_however_mixed(network, k):
    result = simrtd.run(network.scenario(reactions=decay(k), studies=["steady", "micromixing"]))
    left = network.transfer(k)[0]
    assert_allclose(result.conversion.sel(species="A"), 1 - left, rtol=1e-6)
    assert_allclose(result.mixing_concentration.sel(species="A"), left, rtol=1e-5)


@examples(8)
@given(NETWORKS)
def test_washout_from_the_steady_state_mirrors_the_start_up(network):
    fed, studies = {"A": {"type": "step", "before": 1, "after": 0}}, {"transient": {"times": AGES, "start": "steady"}}
    result = simrtd.run(network.scenario(fed=fed, reactions=decay(0.3), studies=studies))
    left = network.transfer(0.3)[0]
    assert_curve(leaving(result), left - network.step_response(AGES, 0.3), peak=left)


@examples(6)
@given(SMALL_NETWORKS, st.sampled_from([1.5, 2, 3]))
def test_reactant_and_product_together_move_as_a_tracer(network, order):
    result = simrtd.run(network.scenario(reactions=decay(2, order), studies={"transient": {"times": AGES}}))
    assert_curve(leaving(result) + leaving(result, "B"), network.step_response(AGES))
    assert result.mass_balance_error < 1e-6


@examples(10)
@given(NETWORKS, st.sampled_from([2, 0.5, 3, 0.8, 1.5]))
def test_network_converts_between_the_limits_of_mixing(network, order):
    result = simrtd.run(network.scenario(reactions=decay(1 / network.volume, order), studies=["micromixing"]))
    gains = np.diff(result.mixing_conversion.sel(species="A"))
    assert (np.sign(1 - order) * gains > -1e-6).all()


@examples(8)
@given(SMALL_NETWORKS, st.lists(st.sampled_from([0, 0.3, 1.1, 2.7]), min_size=3, max_size=8))
def test_tracer_response_depends_only_on_the_volume_passed(network, flows):
    flows, changes = [*flows, 1], 0.7 * np.arange(len(flows) + 1)
    history = {"type": "table", "times": list(changes), "values": flows, "interpolation": "previous"}
    passed = np.cumsum([0, *(0.7 * np.array(flows[:-1])), 20])
    times = np.interp(AGES, passed, [*changes, changes[-1] + 20])
    result = simrtd.run(network.scenario(history, studies={"transient": {"times": list(times)}}))
    assert_curve(leaving(result), network.step_response(AGES))


@examples(5)
@given(SMALL_NETWORKS)
def test_adiabatic_network_warms_by_exactly_its_heat_of_reaction(network):
    reactions = [{"equation": "A -> B", "k": {"factor": 1e8, "activation_temperature": 6000}, "enthalpy": -160}]
    studies = {"steady": {}, "transient": {"times": AGES[:6]}}
    scenario = network.scenario(heat_capacity=4, temperature=300, reactions=reactions, studies=studies)
    scenario["feeds"]["feed"]["temperature"] = 300
    result = simrtd.run(scenario)
    assert_curve(result.temperature - 300, 40 * result.concentration.sel(species="B").values)
    assert_allclose(result.steady_temperature, 300 + 40 * result.steady_concentration.sel(species="B"), rtol=1e-6)
    assert result.energy_balance_error < 1e-6


@examples(4)
@given(SMALL_NETWORKS)
def test_results_do_not_depend_on_the_output_grid(network):
    few, many = (
        simrtd.run(network.scenario(reactions=decay(1, 2), studies={"rtd": {"ages": at}, "transient": {"times": at}}))
        for at in (AGES[3:5], list(np.union1d(AGES[3:5], np.linspace(0, 5, 300))))
    )
    assert_curve(few.F, many.F.sel(age=few.age).values, peak=1)
    assert_curve(leaving(few), leaving(many.sel(time=few.time)), peak=leaving(many).max())


@examples(4)
@given(SMALL_NETWORKS, st.sampled_from([(3e7, 1e6, 1e-9), (1e-6, 1e-9, 1e5)]))
def test_results_do_not_depend_on_the_units(network, scales):
    def dimensionless(time, volume, concentration):
        at = list(time * CLEAR_AGES[:6])
        studies = {"rtd": {"ages": at}, "transient": {"times": at}, "steady": {}}
        reactions = decay(1 / (time * concentration), 2)
        scenario = network.scenario(volume / time, {"A": concentration}, volume, reactions=reactions, studies=studies)
        result = simrtd.run(scenario)
        return result.F.values, leaving(result) / concentration, leaving_at_last(result) / concentration

    plain, scaled = dimensionless(1, 1, 1), dimensionless(*scales)
    assert_curve(scaled[0], plain[0], peak=1)
    assert_curve(scaled[1], plain[1], peak=plain[2])
    assert_allclose(scaled[2], plain[2], rtol=1e-6)


@examples(25)
@given(
    st.one_of(
        st.sampled_from([vessel("cstr"), vessel("pfr")]),
        st.builds(vessel, st.just("cascade"), tanks=st.integers(1, 60), backflow=st.sampled_from([0, 0.5, 30])),
    ),
    st.floats(-6, 6),
)
def test_ideal_vessel_is_never_called_faulty(model, decades):
    said = simrtd.run(in_series(model, flow=10**decades)).attrs["diagnosis"]
    assert said.startswith("No fault")
    assert "\n" not in said
