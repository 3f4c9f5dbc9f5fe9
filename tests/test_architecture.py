"""Imports run one way, in the order of the architecture page."""

import re
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_each_package_imports_only_from_earlier_ones():
    order = re.findall(r"^\| `(_\w+)` \|", (ROOT / "docs" / "architecture.md").read_text("utf-8"), re.MULTILINE)
    assert set(order) == {path.parent.name for path in (ROOT / "simrtd").glob("*/__init__.py")}
    for place, package in enumerate(order):
        for module in (ROOT / "simrtd" / package).rglob("*.py"):
            imported = set(re.findall(r"(?:from|import) simrtd\.(\w+)", module.read_text("utf-8")))
            assert not imported & set(order[place + 1 :]), module
