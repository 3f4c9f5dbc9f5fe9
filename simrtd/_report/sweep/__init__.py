"""The summary and figures of a sweep."""
