"""`sweep`: one scenario over a grid of parameter values."""
