"""The tab of a scenario. `jobs` runs in the worker, and the rest in the server."""
