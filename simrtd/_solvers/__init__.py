"""The methods that solve a System."""
