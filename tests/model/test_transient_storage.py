"""Transient storage against its transfer function, and against the types that are its limits."""

import numpy as np
import pytest
from networks import decay, in_series, vessel

import simrtd
from simrtd._cli import main
from simrtd._model.case import Compartment
from simrtd._model.compartments import element_of

REACH = {"peclet": 30, "stagnant": 0.25, "exchange": 0.8}


def transfer(s, peclet, stagnant, exchange):
    s = s * (1 - stagnant) + s * stagnant * exchange / (exchange + s * stagnant)
    q = np.sqrt(1 + 4 * s / peclet)
    return 4 * q * np.exp(peclet * (1 - q) / 2) / ((1 + q) ** 2 - (1 - q) ** 2 * np.exp(-peclet * q))


def test_the_curve_is_the_inverse_of_the_transfer_function():
    ages, frequencies = np.array([0.4, 0.7, 1, 2]), np.linspace(0, 200, 4001)
    waves = transfer(1j * frequencies, **REACH) * np.exp(1j * np.outer(ages, frequencies))
    result = simrtd.run(in_series(vessel("transient_storage", 1, **REACH)) | {"studies": {"rtd": {"ages": ages}}})
    np.testing.assert_allclose(result.E, np.trapezoid(waves.real, frequencies) / np.pi, atol=1e-5)
    assert result.variance == pytest.approx(2 / 30 - 2 / 900 + 2 * 0.25**2 / 0.8, 1e-9)


@pytest.mark.parametrize("k", [0.5, 12])
@pytest.mark.parametrize("change", [{}, {"stagnant": 0}, {"exchange": 0}, {"peclet": 0.5, "exchange": 200}])
def test_first_order_conversion_is_the_transfer_function(k, change):
    scenario = in_series(vessel("transient_storage", 1, **REACH | change), reactions=decay(k))
    result = simrtd.run(scenario | {"studies": ["steady"]})
    left = transfer(k, **REACH | change)
    assert 1 - result.conversion.sel(species="A") == pytest.approx(left, 1e-5)
    assert result.profile_concentration.sel(species="A")[0, -1] == pytest.approx(left, 1e-5)


def test_a_second_order_start_up_ends_at_the_steady_state():
    scenario = in_series(vessel("transient_storage", 1, **REACH), reactions=[{"equation": "2 A -> B", "k": 2}])
    result = simrtd.run(scenario | {"studies": {"steady": {}, "transient": {"times": [0, 12]}}})
    np.testing.assert_allclose(result.concentration[-1], result.steady_concentration, atol=1e-5)
    assert result.mass_balance_error < 1e-6


def test_a_finer_mesh_takes_over_a_profile_at_its_own_positions():
    coarse = element_of(Compartment("reach", "transient_storage", 1.0, REACH))
    fine = coarse.refined(1)
    assert (fine.positions[0], fine.positions[-1]) == (0, 1)
    np.testing.assert_allclose(coarse.profile(fine.positions) @ coarse.positions**3, fine.positions**3, atol=1e-12)


def test_a_reach_that_is_all_stagnant_is_refused():
    with pytest.raises(simrtd.ScenarioError, match="below 1"):
        simrtd.run(in_series(vessel("transient_storage", 1, **REACH | {"stagnant": 1})))


def test_check_prints_the_balance_of_each_zone(tmp_path, capsys):
    (tmp_path / "reach.yaml").write_text(
        "feeds: {feed: {flow: 2}}\nflows: [feed -> reach -> outlet]\n"
        "compartments: {reach: {type: transient_storage, volume: 8, peclet: 10, stagnant: 0.25, exchange: 1.5}}\n"
    )
    assert main(["check", str(tmp_path / "reach.yaml")]) == 0
    printed = capsys.readouterr().out
    assert "6·∂c/∂t = 0.2·∂²c/∂x² − 2·∂c/∂x + 3·(z − c)" in printed
    assert "2·∂z/∂t = 3·(c − z)" in printed
