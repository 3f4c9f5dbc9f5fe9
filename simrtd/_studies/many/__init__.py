"""Studies of many runs: comparisons, sweeps and searches."""
