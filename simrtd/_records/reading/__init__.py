"""From a table to samples: the columns, the clock, the start and the units."""
