"""A scenario's text or mapping as nodes that know their file and line."""
