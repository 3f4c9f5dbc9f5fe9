"""The summary and figures of one run of a scenario."""
