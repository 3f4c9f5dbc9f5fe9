"""However a table is saved, it gives the same numbers; however it is damaged, a consistent result or a DataError."""

import contextlib
import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import gamma

import simrtd

pytestmark = pytest.mark.filterwarnings("ignore::simrtd.SimrtdWarning")
quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)

CELLS = st.sampled_from(
    [
        "",
        "0",
        "1",
        "2.5",
        "-3",
        "1,5",
        "1,500",
        "1e999",
        "1e-320",
        "NaN",
        "t (s)",
        "c",
        "note",
        '"',
        "#",
        "²",
        "٣",
        "12:30",
        "0:00:01",
        "99:99",
        "2024-02-30",
        "01/02/03",
        "1 Mar 2024 1:00 PM",
        "45000.123456",
        "\0",
        "µ",
    ]
)
TESTS = st.sampled_from(["pulse", "step", "washout"])


def assert_sound(data, **options):
    with contextlib.suppress(simrtd.DataError):
        result = simrtd.analyze(data, **options)
        assert (result.mean_residence_time > 0).all()
        for name in ("mean_residence_time", "variance", "mean_stderr", "t50", "E", "F"):
            assert np.isfinite(result[name]).all()
        assert ((result.t10 <= result.t50) & (result.t50 <= result.t90) & (result.variance > 0)).all()
        if "area" in result and "inlet_mean" not in result:
            first = result.isel(signal=0).dropna("time", subset=["raw_signal"])
            used = first.sel(time=slice(first.window_start, first.window_end))
            # A pulse's area may begin up to one interval before its first sample.
            slack = 1e-9 * first.area + first.window_start * abs(first.raw_signal - first.baseline).max()
            assert abs(abs((used.raw_signal - used.baseline).integrate("time")) - first.area) <= slack


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "test.csv"


@quick
@given(st.sampled_from([b"", b"\xff\xfe", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"t,c\n0,0\n1,1\n"]), st.binary())
def test_any_bytes(path, start, rest):
    path.write_bytes(start + rest)
    assert_sound(path)


@quick
@given(
    st.sampled_from(["{}", "10:0{}", "0{}/01/2024", "2024-01-01 00:00:0{}"]),
    st.lists(st.tuples(st.integers(0, 8), st.integers(0, 2), CELLS), max_size=10),
    st.sampled_from(",;\t "),
    TESTS,
    st.dictionaries(st.sampled_from(["start", "time", "signal", "inlet", "baseline", "flow"]), CELLS, max_size=1),
)
def test_a_damaged_table(path, clock, damage, delimiter, test, options):
    rows = [["t", "c", ""], *([clock.format(time), value, ""] for time, value in enumerate("00486310", 1))]
    for row, column, cell in damage:
        rows[row][column] = cell
    path.write_text("\n".join(map(delimiter.join, rows)), encoding="utf-8")
    assert_sound(path, test=test, **options)


@quick
@given(
    st.lists(st.integers(-3, 9), min_size=3, max_size=9),
    st.sampled_from([3, 4, 9, 45, 130]),
    st.sampled_from([0, 0.01, 1]),
    st.sampled_from([-0.3, 0, 2]),
    TESTS,
    st.sampled_from([None, "linear", 0]),
    st.sampled_from([None, None, None, 3]),
)
def test_any_shape(corners, count, noise, first, test, baseline, inlet):
    times = np.linspace(0, 1, count)
    shapes = [np.interp(times + lead, np.linspace(0, 1, len(corners)), corners) for lead in (0, 0.2)]
    signals = shapes + noise * np.random.default_rng(count).normal(size=(2, count))
    assert_sound((times + first, signals), signal=2, inlet=inlet, test=test, baseline=baseline)


@quick
@given(
    st.lists(st.integers(1, 2_000_000), min_size=3, max_size=12),
    st.sampled_from([";", "\t", "|", ","]),
    st.sampled_from(".,"),
    st.sampled_from(["{}", "%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%y:%m:%d %H:%M:%S"]),
    st.datetimes(datetime.datetime(2020, 1, 1), datetime.datetime(2030, 1, 1)),
    st.sampled_from([[], ["t", "c"], ["Time", "Dye (µg/L)"]]),
    st.lists(st.sampled_from(["", "Run 4", "# a remark"]), max_size=2),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_any_way_of_saving_gives_the_same_numbers(path, counts, delimiter, mark, clock, begins, head, above, code, end):
    times, signal = 900 * np.arange(len(counts) + 2), np.array([0, *counts, 0]) / 100
    lines = [*above, delimiter.join(head)]
    for time, value in zip(times.tolist(), signal, strict=True):
        stamp = str(time) if clock == "{}" else (begins + datetime.timedelta(seconds=time)).strftime(clock)
        number = f"{value:.2f}".replace(".", mark)
        lines.append(stamp + delimiter + (f'"{number}"' if delimiter == mark else number))
    path.write_bytes(end.join(lines).encode(code))
    result = simrtd.analyze(path, baseline=0, window=(None, None)).squeeze()
    np.testing.assert_allclose(result.time, times)
    np.testing.assert_allclose(result.raw_signal, signal)


@quick
@given(
    st.floats(1.5, 20),
    st.sampled_from([25, 120]),
    st.sampled_from([1e-6, -3.0, 1e5]),
    st.sampled_from([0, -2.5, 40]),
    st.sampled_from([1e-3, 1, 3600]),
    TESTS,
)
def test_the_moments_do_not_depend_on_the_instrument(tanks, count, gain, offset, second, test):
    curve = gamma(tanks, scale=1 / tanks)
    times = np.arange(-4, count) * curve.isf(1e-7) / count
    signal = {"pulse": curve.pdf, "step": curve.cdf, "washout": curve.sf}[test](times)
    plain = simrtd.analyze((times, signal), test=test).squeeze()
    other = simrtd.analyze((second * times, gain * (signal + offset)), test=test).squeeze()
    assert abs(plain.mean_residence_time - 1) <= max(3 * plain.mean_stderr, 1e-4)
    expected = second * plain.mean_residence_time.item(), second**2 * plain.variance.item()
    assert (other.mean_residence_time, other.variance) == pytest.approx(expected, rel=1e-3)
