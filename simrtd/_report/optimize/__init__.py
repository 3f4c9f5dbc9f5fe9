"""The summary and figures of an optimum."""
