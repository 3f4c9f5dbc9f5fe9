"""The summary and figures of a calibration."""
