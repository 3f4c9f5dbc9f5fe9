"""The swept parameters of a result, under names that cannot clash with the result's own."""

from typing import NamedTuple

import xarray as xr

from simrtd._arrays import Array
from simrtd._report.spelling import quantity, with_unit
from simrtd._studies.many.sweep.values import RENAMED


class SweptParameter(NamedTuple):
    name: str
    dim: str
    coordinate: xr.DataArray

    @property
    def values(self) -> Array:
        return self.coordinate.values

    @property
    def label(self) -> str:
        return with_unit(self.name, self.coordinate)

    def at(self, index: int) -> str:
        return f"{self.name} = {quantity(self.values[index], self.coordinate, 4)}"


def with_plain_names(result: xr.Dataset) -> tuple[xr.Dataset, list[SweptParameter]]:
    """The result with its own names restored, and its swept parameters.

    A parameter that has been selected from the result since is no longer among the swept ones.
    """
    names = str(result.attrs["swept"]).split()
    renaming = {name: f"swept {name}" for name in names if name in result.variables}
    result = result.rename(renaming)
    own = {*result.variables, *result.dims}
    result = result.rename({RENAMED + name: name for name in names if RENAMED + name in own})
    if not result.failed.dims:
        result = result.expand_dims(next(iter(renaming.values())))
    swept = [SweptParameter(str(dim).removeprefix("swept "), str(dim), result[dim]) for dim in result.failed.dims]
    return result, swept


def point_name(swept: list[SweptParameter], index: tuple[int, ...]) -> str:
    return ", ".join(each.at(at) for each, at in zip(swept, index, strict=True))
