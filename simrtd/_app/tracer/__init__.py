"""The tab of a tracer test. `jobs` runs in the worker, and the rest in the server."""
