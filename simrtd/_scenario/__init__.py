"""From a scenario's text to checked numbers. Knows no numerics."""
