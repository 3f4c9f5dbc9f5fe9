"""The look of all figures, and the figures that several kinds of result share."""
