"""`uncertainty`: the range of the results, given the ranges of some parameters."""
