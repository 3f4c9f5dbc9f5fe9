"""`fit`: the flow model behind a tracer test."""
