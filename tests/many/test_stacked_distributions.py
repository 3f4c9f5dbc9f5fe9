"""The distributions of many networks of tanks at once, against closed forms and against runs of their own."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import simrtd
from simrtd._curves.variables import moment_values
from simrtd._studies.many.stacking import study_many

STACKED = "matrix exponential"


def together(scenario, values):
    loaded = simrtd.load(scenario)
    return [each.to_dataset() for each in study_many([loaded.bind(own) for own in values])]


def two_feeds(**options):
    return {
        "parameters": {"V": 1, "bypass": 0.2, "back": 1},
        "feeds": {"main": {"flow": 2}, "side": {"flow": "V"}},
        "outlets": ["outlet", "drain"],
        "compartments": {
            "first": {"type": "cstr", "volume": "V"},
            "row": {"type": "cascade", "volume": 3, "tanks": 4, "backflow": "back"},
            "last": {"type": "cstr", "volume": 0.01},
            "corner": {"type": "dead", "volume": 1},
        },
        "flows": [
            "main -> first -> row -> last -> outlet",
            "side -> row",
            {"from": "row", "to": "drain", "fraction": 0.1},
            {"from": "main", "to": "outlet", "fraction": "bypass"},
        ],
        "studies": {"rtd": {"ages": [0, 0.01, 0.5, 2, 9, 40], "between": [[0, 1], [1, 3]]} | options},
    }


@pytest.mark.parametrize("options", [{}, {"inlet": "main"}, {"inlet": "side"}, {"outlet": "drain"}])
def test_members_of_a_stack_get_what_they_get_alone(options):
    values = [{"V": 1}, {"V": 0.02, "bypass": 0.9}, {"V": 7, "back": 30, "bypass": 1e-3}]
    for own, stacked in zip(values, together(two_feeds(**options), values), strict=True):
        assert stacked.rtd_method == STACKED
        alone = simrtd.run(two_feeds(**options) | {"solver": {"rtol": 1e-12}}, own)
        xr.testing.assert_allclose(stacked, alone.drop_vars(["theta", "parameter_unit"]), 1e-6, 1e-9)


def test_equal_tanks_keep_their_digits_far_into_the_tail():
    ages, volumes = np.linspace(0, 9, 19), (1.0, 1.3)
    scenario = {
        "parameters": {"V": 1},
        "feeds": {"feed": {"flow": 1}},
        "compartments": {"row": {"type": "cascade", "volume": "V", "tanks": 20}},
        "flows": ["feed -> row -> outlet"],
        "studies": {"rtd": {"ages": ages.tolist()}},
    }
    for volume, result in zip(volumes, together(scenario, [{"V": each} for each in volumes]), strict=True):
        exact = stats.gamma(20, scale=volume / 20)
        np.testing.assert_allclose(result.W, exact.sf(ages), rtol=1e-11)
        np.testing.assert_allclose(result.E, exact.pdf(ages), rtol=1e-11)
        np.testing.assert_allclose([result.t10, result.t50, result.t90], exact.ppf([0.1, 0.5, 0.9]), rtol=1e-12)


def test_quantiles_are_found_beyond_the_ages_asked_for():
    values = [{"V": 1}, {"V": 2}]
    early, late = (together(two_feeds(ages=[age], between=[0, 0.1]), values)[0] for age in (0, 40))
    assert early.rtd_method == STACKED
    np.testing.assert_allclose(early.t90, late.t90, rtol=1e-12)


def test_a_member_too_stiff_for_the_stack_is_run_by_itself():
    results = together(two_feeds(), [{"V": 1}, {"V": 1e-9}, {"V": 2}])
    assert [each.rtd_method == STACKED for each in results] == [True, False, True]


def test_workers_change_no_bit_of_an_uncertain_distribution():
    volume = {"V": {"type": "uniform", "low": 1, "high": 2}}
    with ThreadPoolExecutor(2) as executor:
        shared = simrtd.uncertainty(two_feeds(), volume, samples=512, executor=executor)
    xr.testing.assert_identical(shared, simrtd.uncertainty(two_feeds(), volume, samples=512))


def test_a_variance_near_the_least_number_has_a_skewness():
    assert moment_values(1e-110, 1e-220, 0.0)["skewness"] == 0
    assert moment_values(1e-170, 0.0, 0.0)["dimensionless_variance"] == 0
