"""What studies have found, before it becomes a dataset. It is cheap to make, to send and to stack."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simrtd._arrays import Array


class ResultArray(NamedTuple):
    """A variable or a coordinate, as xarray takes it."""

    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


@dataclass
class Results:
    """`sentences` become attributes with one on each line: diagnosis, notes and warnings."""

    variables: dict[str, ResultArray] = field(default_factory=dict)
    coordinates: dict[str, ResultArray] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    sentences: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, dims: tuple[str, ...], values: Any, long_name: str, units: str = "1") -> None:
        """The values become the user's, who may change them. Give a copy of any that later runs will use."""
        self.variables[name] = ResultArray(dims, np.asarray(values), {"units": units, "long_name": long_name})

    def label(self, name: str, values: Any, long_name: str, units: str = "1", along: str | None = None) -> None:
        values = np.asarray(values) if len(values) else np.array([], dtype=str)
        self.coordinates[name] = ResultArray((along or name,), values, {"units": units, "long_name": long_name})

    def label_units(self, dimension: str, units: list[str]) -> None:
        """Of the parameters along that dimension."""
        self.label(f"{dimension}_unit", units, "unit of a parameter; empty for a bare number", along=dimension)

    def say(self, kind: str, *sentences: str) -> None:
        said = self.sentences.setdefault(kind, [])
        lines = [sentence.replace("\n", " ") for sentence in sentences]
        said += [line for line in lines if line not in said]

    def to_dataset(self) -> xr.Dataset:
        """xarray takes longer to make a small dataset than a solver to fill it, so an earlier one is the template."""
        variables = tuple(_Outline.of(name, each) for name, each in self.variables.items())
        coordinates = tuple(_Outline.of(name, each) for name, each in self.coordinates.items())
        template, has_frozen_indexes = _template(variables, coordinates)
        values = {name: each.values for name, each in self.variables.items()}
        dataset = template.copy(deep=not has_frozen_indexes, data=values)
        for name, each in self.coordinates.items():
            if each.dims != (name,):
                dataset.variables[name].data = each.values.copy()
        dataset.attrs = self.attributes | {kind: "\n".join(said) for kind, said in self.sentences.items()}
        return dataset


class _Outline(NamedTuple):
    """A ResultArray in a form that can be hashed. Only an index keeps its values, as `labels` of that `dtype`."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: tuple[tuple[str, Any], ...]
    dtype: np.dtype | None
    labels: tuple[Any, ...]

    @staticmethod
    def of(name: str, array: ResultArray) -> "_Outline":
        dims, values, attrs = array
        dtype, labels = (values.dtype, values.tolist()) if dims == (name,) else (None, [])
        return _Outline(name, dims, values.shape, tuple(attrs.items()), dtype, tuple(labels))

    def blank(self) -> tuple[tuple[str, ...], Array, dict[str, Any]]:
        values = np.broadcast_to(0.0, self.shape) if self.dtype is None else np.array(self.labels, self.dtype)
        return self.dims, values, dict(self.attrs)


@lru_cache(maxsize=1)
def _template(variables: tuple[_Outline, ...], coordinates: tuple[_Outline, ...]) -> tuple[xr.Dataset, bool]:
    """The dataset without its values. Its copies can share the indexes if these are read-only, as from pandas 3 on."""
    blanks = {each.name: each.blank() for each in variables}
    template = xr.Dataset(blanks, {each.name: each.blank() for each in coordinates})
    return template, not any(template[name].values.flags.writeable for name in template.indexes)
