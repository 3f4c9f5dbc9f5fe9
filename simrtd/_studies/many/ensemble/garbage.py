"""Python looks for garbage after every few hundred new objects, which would take a fifth of a large sweep's time."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

# More than the members of a chunk are made of, and still only tens of megabytes.
_OBJECTS_A_COLLECTION = 200_000


@contextmanager
def rare_collections() -> Iterator[None]:
    """For work that makes many small objects, and keeps them until it ends. Threads must take turns in it."""
    usual = gc.get_threshold()
    # A threshold of 0 turns collections off.
    if 0 < usual[0] < _OBJECTS_A_COLLECTION:
        gc.set_threshold(_OBJECTS_A_COLLECTION, *usual[1:])
    try:
        yield
    finally:
        gc.set_threshold(*usual)
