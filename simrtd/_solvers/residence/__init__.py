"""Residence times, from the transport of an inert tracer."""
