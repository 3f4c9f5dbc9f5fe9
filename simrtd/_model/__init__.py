"""From a bound scenario to a network of cells and passages, with its flows and kinetics."""
