"""The summary and figures of a comparison."""
