"""The formulas that a fit uses for the built-in models give what a run of the fitted scenario gives."""

import numpy as np
import pytest
from networks import in_series, vessel

import simrtd
from simrtd._tracer.fitting.closed_forms import CLOSED_FORMS

AGES = np.array([0.003, 0.11, 0.37, 0.61, 0.93, 1.02, 1.3, 2.9, 7.1])
SHAPES = [
    ("cstr", {}),
    ("pfr", {}),
    ("cascade", {"tanks": 1, "backflow": 3}),
    ("cascade", {"tanks": 2, "backflow": 0.01}),
    ("cascade", {"tanks": 3, "backflow": 400}),
    ("cascade", {"tanks": 150, "backflow": 0.4}),
    ("dispersion", {"peclet": 0.01}),
    ("dispersion", {"peclet": 7}),
    ("dispersion", {"peclet": 900}),
    ("transient_storage", {"peclet": 200, "stagnant": 0.4, "exchange": 0.05}),
    ("transient_storage", {"peclet": 3, "stagnant": 0.9, "exchange": 40}),
    ("transient_storage", {"peclet": 20, "stagnant": 0.3, "exchange": 0}),
    ("open_dispersion", {"peclet": 4}),
    ("gaussian", {"peclet": 300}),
    ("gamma", {"tanks": 2.5}),
    ("laminar", {}),
    ("bypass_dead_volume", {"bypass": 0.2, "dead": 0.3}),
    ("delayed_tanks", {"plug": 0.4, "tanks": 3}),
    ("delayed_tanks", {"plug": 1, "tanks": 3}),
    ("parallel_tanks", {"flow_split": 0.7, "volume_split": 0.2}),
    ("parallel_tanks", {"flow_split": 0, "volume_split": 0.2}),
    ("parallel_tanks", {"flow_split": 0.3, "volume_split": 0}),
    ("plug_flow_recycle", {"ratio": 2.5, "forward": 0.8}),
    ("plug_flow_recycle", {"ratio": 0, "forward": 0.8}),
    ("stagnant_exchange", {"stagnant": 0.3, "exchange": 0.2}),
    ("stagnant_exchange", {"stagnant": 0.3, "exchange": 0}),
    ("stagnant_exchange", {"stagnant": 1, "exchange": 2}),
]


def test_every_model_is_tried():
    assert {name for name, _ in SHAPES} == set(CLOSED_FORMS)


@pytest.mark.parametrize(("name", "shape"), SHAPES)
def test_a_closed_form_is_the_simulated_curve(name, shape):
    run = simrtd.run(in_series(vessel(name, **shape)) | {"studies": {"rtd": {"ages": AGES}}})
    curve = CLOSED_FORMS[name](**shape)
    np.testing.assert_allclose(curve.density(AGES), run.E, atol=1e-5 * run.E.max().item() + 1e-12)
    np.testing.assert_allclose(curve.washout(AGES), run.W, atol=2e-6)
    assert [curve.mean, curve.variance] == pytest.approx([run.mean_residence_time.item(), run.variance.item()], 1e-8)


def test_a_delay_before_tanks_keeps_their_skewness():
    curve = CLOSED_FORMS["delayed_tanks"](plug=0.4, tanks=3)
    assert curve.third_moment / curve.variance**1.5 == pytest.approx(2 / 3**0.5, 1e-12)


@pytest.mark.parametrize("seed", range(12))
def test_an_inverted_curve_has_the_moments_of_its_transfer_function(seed):
    random = np.random.default_rng(seed)
    peclet, exchange = 10 ** random.uniform([-3, -2], [4, 3])
    curve = CLOSED_FORMS["transient_storage"](peclet, random.uniform(0, 0.99), exchange)
    nodes, weights = np.polynomial.legendre.leggauss(10)
    widths = np.diff(curve.edges)[:, None]
    ages = curve.edges[:-1, None] + widths * (nodes + 1) / 2
    assert np.sum(curve.density(ages) * widths * weights / 2) == pytest.approx(1, 1e-7)
    assert np.sum(curve.washout(ages) * widths * weights / 2) == pytest.approx(1, 1e-6)
