"""`analyze`: the distribution, balance and diagnosis that a tracer test gives."""
