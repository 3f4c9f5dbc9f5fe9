"""Where the blocks and examples that come with simrtd are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["configs", "scenarios"]) -> Path:
    """The folder inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder


def examples() -> dict[str, Path]:
    """The example scenarios by their names."""
    return {path.stem: path for path in sorted(shipped("scenarios").glob("*.yaml"))}


def example_title(path: Path) -> str:
    import yaml

    return yaml.load(path.read_bytes(), yaml.BaseLoader).get("title", "")
