"""`solve_for`: the value of a parameter that meets a target."""
