"""From the flows that are given to all the others, by the volume balances."""
