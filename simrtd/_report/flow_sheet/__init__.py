"""The drawing of a network with its solved flows."""
