"""Whatever the file or the samples, the outcome is a finite result or a DataError."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
