"""What can be checked only once the whole plant has been read."""
