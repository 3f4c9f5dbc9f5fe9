"""The methods that `solve_ivp` runs."""
