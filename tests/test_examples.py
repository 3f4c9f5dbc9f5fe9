"""Every shipped example runs, closes its balances, and gives the values that follow from its own numbers."""

import warnings
from functools import cache
from math import exp, log, sqrt
from pathlib import Path

import pytest
from networks import integrated
from plants import read, steady
from scipy.integrate import trapezoid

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


def test_semi_batch_follows_the_balances_of_its_amounts():
    def slopes(time, amounts):
        (a, b, _), volume = amounts, 100 + 50 * min(time, 60) / 60
        wanted = 0.5 * a * b / volume
        return [-wanted, 100 / 60 * (time < 60) - wanted - 2 * 0.4 * b * b / volume, wanted]

    _, unused, product = integrated(slopes, [100, 0, 0], [120])[0]
    assert read(result_of(FOLDER / "semi_batch.yaml"), "selectivity")[-1] == pytest.approx(
        product / (100 - unused), 1e-5
    )


def test_water_age_follows_its_daily_cycle():
    age = 0.0
    for _ in range(10):
        # While the volume rises from 400 to 1200, age times volume^1.5 gains the integral of volume^1.5.
        age = (age * 400**1.5 + (1200**2.5 - 400**2.5) / 250) / 1200**1.5 + 16
    assert read(result_of(FOLDER / "water_age.yaml"), "tower.age")[-1] == pytest.approx(age, rel=1e-5)


def test_jacketed_reactor_is_held_at_its_setpoint():
    result, k = result_of(FOLDER / "jacketed_reactor.yaml"), 7.2e10 * exp(-8750 / 351)
    removed = 5e4 * 100 * k / (1 + k) - 239 * 100
    assert steady(result, "supply") == pytest.approx(351 - removed / 5e4 - removed / 2e5, rel=1e-7)
    assert read(result, "tank.T")[[0, -1]] == pytest.approx([350, 351], abs=0.01)
    assert read(result, "tank.T").max() < 354


def test_sorbing_column_holds_what_its_isotherm_says():
    result = result_of(FOLDER / "sorbing_column.yaml")
    held = trapezoid(1 - read(result, "outlet.dye"), result.time)
    assert held == pytest.approx(10 * (1 + 6 * 2 / (1 + 2)), rel=1e-3)
    assert result.mean_residence_time == pytest.approx(25)


def test_gas_and_liquid_share_their_oxygen():
    # Three resistances in series: the liquid's uptake, the interface, and the air's supply.
    transferred = 0.032 * 280 / (1 / 420 + 1 / 500 + 0.032 / 50)
    assert steady(result_of(FOLDER / "gas_liquid_tank.yaml"), "outlet.O2") == pytest.approx(transferred / 420)


def test_bsm1_holds_its_oxygen_through_the_day():
    result = result_of(FOLDER / "bsm1.yaml")
    assert steady(result, "pump") == pytest.approx(16485.6075, rel=2e-5)
    assert abs(read(result, "t5.SO") - 2).max() < 0.1
    assert read(result, "influent.flow").max() == pytest.approx(1.35 * 18446)
