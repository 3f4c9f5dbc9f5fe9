"""A scenario as it is built, before anything is solved."""
