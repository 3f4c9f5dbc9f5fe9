"""The command line. A command imports numpy and the rest only once it runs, so that help comes at once."""

from simrtd._cli.dispatch import main

__all__ = ["main"]
