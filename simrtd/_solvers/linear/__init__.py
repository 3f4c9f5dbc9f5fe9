"""Linear systems: banded, sparse or iterative."""
