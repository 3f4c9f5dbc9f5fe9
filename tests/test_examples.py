"""Every shipped example runs, closes its balances, and has a summary."""

import warnings
from pathlib import Path

import pytest

import simrtd

EXAMPLES = sorted((Path(__file__).parent.parent / "scenarios").glob("*.yaml"))
# Its published table ends before the tracer does.
DOUBTS = {"measured_vessel": "tail"}


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_runs(path):
    with warnings.catch_warnings():
        if path.stem in DOUBTS:
            warnings.filterwarnings("ignore", f".*{DOUBTS[path.stem]}", simrtd.SimrtdWarning)
        result = simrtd.run(path)
    assert result.title != path.stem
    assert result.title in simrtd.summary(result)
    for name in {"mass_balance_error", "energy_balance_error"} & set(result):
        assert result[name] < 1e-7
