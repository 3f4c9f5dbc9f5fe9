"""Residence time distributions as functions, and what can be read from them."""
