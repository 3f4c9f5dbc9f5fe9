"""Least squares, their errors, and `calibrate`."""
