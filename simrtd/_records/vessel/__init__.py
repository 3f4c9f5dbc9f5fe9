"""From a clean signal to the vessel's moments and distribution."""
