"""Spares a command the imports that xarray makes in case they are needed."""

import gc
import sys
from contextlib import suppress
from importlib.util import find_spec

_OTHER_ARRAYS = ("dask", "pint", "sparse", "cupy")


def import_xarray_alone() -> None:
    """For its first dataset xarray imports these libraries, to know their arrays, which takes half a second.

    No result holds such arrays. So xarray makes that dataset while they are hidden, and remembers not to look again.
    A program that has imported xarray itself is left as it is.
    """
    if "xarray" in sys.modules:
        return
    hidden = [name for name in _OTHER_ARRAYS if name not in sys.modules and find_spec(name)]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    # What imports make is never garbage, so searching it, now and at exit, only takes time.
    gc.disable()
    try:
        import xarray

        # From 2026.12 on xarray takes a hidden library for an imported one. It then looks again later.
        with suppress(ImportError):
            xarray.Dataset(coords={"position": [0.0]})
    finally:
        gc.freeze()
        gc.enable()
        for name in hidden:
            del sys.modules[name]
