"""What studies have found, before it becomes a dataset. It is cheap to make, to send and to stack."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from simrtd._arrays import Array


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

    def say(self, kind: str, *sentences: str) -> None:
        said = self.sentences.setdefault(kind, [])
        said += [line for sentence in sentences if (line := sentence.replace("\n", " ")) not in said]

    def to_dataset(self) -> xr.Dataset:
        attributes = self.attributes | {kind: "\n".join(said) for kind, said in self.sentences.items()}
        variables = {name: xr.Variable(*variable, fastpath=True) for name, variable in self.variables.items()}
        return xr.Dataset(variables, {name: tuple(each) for name, each in self.coordinates.items()}, attributes)
