"""Splits a case into its Form, which is compiled, and its numbers, which are the arguments."""
