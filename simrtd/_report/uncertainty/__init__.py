"""The summary and figures of the ranges that uncertain parameters give."""
