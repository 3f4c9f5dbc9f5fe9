"""The balance equations of a network, and the methods that solve them."""
