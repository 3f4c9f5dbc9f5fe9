"""The System: a case as equations that every solver takes, built once for all values of its numbers."""
