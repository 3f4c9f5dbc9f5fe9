"""The summary and figures of a tracer test."""
