"""From a logger's table to a clean tracer record."""
