"""One module for each section of a scenario: from its nodes to a part of the Case."""
