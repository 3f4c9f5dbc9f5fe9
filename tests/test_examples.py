"""Every shipped example runs, closes its balances, and gives the values that follow from its own numbers."""

import warnings
from functools import cache
from math import exp, log, sqrt
from pathlib import Path

import pytest

import simrtd

FOLDER = Path(__file__).parent.parent / "scenarios"
EXAMPLES = sorted(FOLDER.glob("*.yaml"))
# Its published table ends before the tracer does.
WARNS_OF = {"measured_vessel": "tail"}


@cache
def result_of(path):
    with warnings.catch_warnings():
        if path.stem in WARNS_OF:
            warnings.filterwarnings("ignore", f".*{WARNS_OF[path.stem]}", simrtd.SimrtdWarning)
        return simrtd.run(path)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs(path):
    result = result_of(path)
    assert result.title != path.stem
    assert result.title in simrtd.summary(result)
    for name in {"mass_balance_error", "energy_balance_error"} & set(result):
        assert result[name] < 1e-7


def tank(damkoehler):
    """What is left of a second-order reactant."""
    return (sqrt(1 + 4 * damkoehler) - 1) / (2 * damkoehler)


def recycled_tube(damkoehler, ratio):
    """The same after a tube with a recycle: the root of Da·x·(1 + R·x) = (1 + R)·(1 − x)."""
    linear = damkoehler + 1 + ratio
    return (sqrt(linear**2 + 4 * damkoehler * ratio * (1 + ratio)) - linear) / (2 * damkoehler * ratio)


def closed_variance(peclet):
    return 2 / peclet - 2 * (1 - exp(-peclet)) / peclet**2


def with_pocket(main, pocket, exchange):
    """What is left of a first-order reactant, from k·V/Q of each zone."""
    return 1 / (1 + main + pocket * exchange / (pocket + exchange))


LAMINAR = 4.93e-3 * 0.75 * 1000
# By example: what is left of the reactant at the outlet, as a share of the feed.
LEFT = {
    "bypass_and_dead_volume": ("A", 0.22 + 0.78 * tank(32.8 * 0.57 * 25 / 0.78)),
    "failing_tank": ("A", 0.22 + 0.78 * tank(32.8 * 0.565 * 25 / 0.78)),
    "tank_repair": ("A", 0.22 + 0.78 * tank(32.8 * 0.57 * 25 / 0.78)),
    "chemostat": ("sugar", 0.4 * 0.3 / (0.5 - 0.3) / 10),
    "gamma": ("BOD", (1 + 0.8 * 6 / 2.6) ** -2.6),
    "laminar": ("A", 1 - LAMINAR * (1 - LAMINAR / 2 * log(1 + 2 / LAMINAR))),
    "order_of_mixing": ("A", 1 / (1 / tank(0.7) + 0.7)),
    "pipe_then_tank": ("A", 0.5 * tank(0.5)),
    "tank_then_pipe": ("A", 1 / (1 / tank(1) + 1)),
    "recycle_reactor": ("A", recycled_tube(8, 3)),
    "recycle_sweep": ("A", recycled_tube(8, 1)),
    "shipped_block": ("A", with_pocket(2.25, 0.75, 0.15)),
    "stagnant_pocket": ("A", with_pocket(0.96, 0.24, 0.1)),
}
# By example: the mean and the variance of the residence time.
MOMENTS = {
    "backflow_cascade": (20, 2.5**2 * (8 * 2 - 1.5 * (1 - 3.0**-8))),
    "closed_dispersion": (100, 100**2 * closed_variance(10)),
    "contact_tank": (6.75 + 31.5, 6.75**2 + 31.5**2 * closed_variance(25)),
    "feeder_disturbances": (2.9 * 72, 81**2 / 3 + 43.2**2),
    "gaussian": (70, 2 * 70**2 / 20000),
    "limits_of_mixing": (20, 200),
    "open_dispersion": (5 * (1 + 2 / 25), 25 * (2 / 25 + 8 / 25**2)),
    # On average 9 passes of 10 min out, and 8 of 11.25 min back. Their number has the variance 8·9.
    "recirculation": (180, 72 * 21.25**2 + (9 * 10**2 + 8 * 11.25**2) * closed_variance(60)),
    "river": (144.9, (0.2 * 144.9) ** 2 / 3),
}


@pytest.mark.parametrize("name", LEFT)
def test_conversion_of_example(name):
    species, left = LEFT[name]
    assert 1 - result_of(FOLDER / f"{name}.yaml").conversion.sel(species=species) == pytest.approx(left, rel=1e-5)


@pytest.mark.parametrize("name", MOMENTS)
def test_moments_of_example(name):
    result = result_of(FOLDER / f"{name}.yaml")
    assert (result.mean_residence_time.item(), result.variance.item()) == pytest.approx(MOMENTS[name], rel=1e-5)
