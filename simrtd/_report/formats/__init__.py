"""One module for each form that a result or its report is written in."""
