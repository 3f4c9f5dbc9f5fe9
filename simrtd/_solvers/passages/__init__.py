"""What leaves pipes, and vessels known by their distribution, from what has entered them."""
