"""Mixing on the small scale."""
