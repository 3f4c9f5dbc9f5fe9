"""A System followed in time."""
