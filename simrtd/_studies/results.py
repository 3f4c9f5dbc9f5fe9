"""What studies have found, before it becomes a dataset. It is cheap to make, to send and to stack."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simrtd._arrays import Array

# The names, shapes and coordinates of the last dataset, and its template. They are replaced together, for threads.
_last_made: list[tuple[list, xr.Dataset]] = [([None], xr.Dataset())]


class Variable(NamedTuple):
    dims: tuple[str, ...]
    values: Array
    attrs: dict[str, Any]


@dataclass
class Results:
    """`sentences` become attributes with one on each line: diagnosis, notes and warnings."""

    variables: dict[str, Variable] = field(default_factory=dict)
    coordinates: dict[str, Variable] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)
    sentences: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, dims: tuple[str, ...], values: Any, long_name: str, units: str = "1") -> None:
        self.variables[name] = Variable(dims, np.asarray(values), {"units": units, "long_name": long_name})

    def label(self, name: str, values: Any, long_name: str, units: str = "1", along: str | None = None) -> None:
        values = np.asarray(values) if len(values) else np.array([], dtype=str)
        self.coordinates[name] = Variable((along or name,), values, {"units": units, "long_name": long_name})

    def label_units(self, dimension: str, units: list[str]) -> None:
        """Of the parameters along that dimension."""
        self.label(f"{dimension}_unit", units, "unit of a parameter; empty for a bare number", along=dimension)

    def say(self, kind: str, *sentences: str) -> None:
        said = self.sentences.setdefault(kind, [])
        said += [line for sentence in sentences if (line := sentence.replace("\n", " ")) not in said]

    def to_dataset(self) -> xr.Dataset:
        """xarray takes longer to make a small dataset than a solver to fill it, so the last one is a template."""
        outline = [(name, each.dims, each.values.shape, each.attrs) for name, each in self.variables.items()]
        for name, (dims, values, attrs) in self.coordinates.items():
            outline.append((name, dims, (values.dtype.str, values.tobytes()), attrs))
        last_outline, template = _last_made[0]
        if outline != last_outline or any(each.values.dtype.hasobject for each in self.coordinates.values()):
            template = self._template()
            _last_made[0] = deepcopy(outline), template
        dataset = template.copy(deep=True, data={name: each.values for name, each in self.variables.items()})
        dataset.attrs = self.attributes | {kind: "\n".join(said) for kind, said in self.sentences.items()}
        return dataset

    def _template(self) -> xr.Dataset:
        """The dataset without its values, which take no memory."""
        variables = {
            name: xr.Variable(dims, np.broadcast_to(0.0, values.shape), dict(attrs), fastpath=True)
            for name, (dims, values, attrs) in self.variables.items()
        }
        coordinates = {
            name: (dims, values.copy(), dict(attrs)) for name, (dims, values, attrs) in self.coordinates.items()
        }
        return xr.Dataset(variables, coordinates)
