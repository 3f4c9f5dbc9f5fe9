"""Type names for arrays."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
# scipy.sparse has no type information of its own.
Sparse = Any
