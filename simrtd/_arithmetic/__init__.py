"""Arithmetic as users write it: parsed into a tree, and never run as code."""
