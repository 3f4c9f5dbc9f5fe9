"""Dimensions, units and quantities."""
