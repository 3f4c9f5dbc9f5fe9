"""Steady states of a System, and their stability."""
