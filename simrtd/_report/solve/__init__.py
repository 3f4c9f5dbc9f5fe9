"""The summary of a search for a design; its figures are those of the run."""
