"""`calibrate`: the parameters of any scenario, from measurements."""
