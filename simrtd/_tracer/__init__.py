"""Analysis and fitting of measured tracer tests."""
