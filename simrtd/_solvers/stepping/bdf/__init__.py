"""Backward differentiation formulas for large systems, with a linear solver that suits their Jacobian."""
