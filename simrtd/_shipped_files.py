"""Where the blocks and examples that come with simrtd are."""

from pathlib import Path
from typing import Literal


def shipped(folder: Literal["configs", "scenarios"]) -> Path:
    """The folder inside an installed package, or beside the package in a checkout."""
    package = Path(__file__).parent
    installed = package / "_shipped" / folder
    return installed if installed.is_dir() else package.parent / folder
