"""Many runs of scenarios, the members of an ensemble: their common grids, their workers, and their joined results."""
