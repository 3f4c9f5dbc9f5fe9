"""`optimize`: the values of some parameters at which a result is best."""
