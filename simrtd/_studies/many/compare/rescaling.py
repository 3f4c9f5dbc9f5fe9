"""Brings the results of scenarios in different units to one set of units."""

import math
from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np

from simrtd._errors import ScenarioError
from simrtd._studies.many.ensemble.common_grids import Grids
from simrtd._studies.many.ensemble.outcomes import MemberGroup
from simrtd._studies.results import ResultArray
from simrtd._units.dimensions import Dimension
from simrtd._units.units import UNIT_KINDS, Units, convert

# The powers that the units of results have, from a flow to a third moment.
_POWERS_OF_TIME, _POWERS_OF_VOLUME = range(-1, 4), (0, 1)


def common_units(units: Sequence[Units]) -> Units:
    """Of each kind, the first that a scenario states."""
    stated = {kind: unit for each in reversed(units) for kind in UNIT_KINDS if (unit := getattr(each, kind))}
    return Units(**stated)


class Rescaling:
    """`assumed` are the kinds for which the scenario states no unit, and whose numbers are taken as they are.

    Concentrations that cannot be converted, such as grams to moles, become NaN. So do variables whose
    `dimensions` are not known, if any unit differs. `variables` holds the factor of each.
    """

    def __init__(self, own: Units, common: Units, dimensions: Mapping[str, Dimension | None]) -> None:
        self.own = own
        self._common = common
        self.assumed = [kind for kind in UNIT_KINDS if getattr(common, kind) and not getattr(own, kind)]
        factors = [_factor(getattr(own, kind), getattr(common, kind)) for kind in UNIT_KINDS]
        self.time, volume, self.concentration = factors
        self.converts = any(factor != 1 for factor in factors)
        stated = common_units([own, common])
        self.variables = {name: self._factor_of(dimension, stated) for name, dimension in dimensions.items()}
        # For each label that a result may have, its factor and its new label.
        self._by_label = {
            own.label(of_time, of_volume): (self.time**of_time * volume**of_volume, common.label(of_time, of_volume))
            for of_time, of_volume in product(_POWERS_OF_TIME, _POWERS_OF_VOLUME)
        }

    def _factor_of(self, dimension: Dimension | None, stated: Units) -> float:
        if not self.converts:
            return 1.0
        return math.nan if dimension is None else _factor(stated.describe(dimension), self._common.describe(dimension))

    def factor(self, axis: str) -> float:
        return 1.0 if axis == "disturbance" else self.time

    def own_grids(self, grids: Grids) -> Grids:
        return {axis: points / self.factor(axis) for axis, points in grids.items()}

    def group(self, group: MemberGroup, grids: Grids) -> MemberGroup:
        """The grids come back as they were given, without the rounding of two conversions."""
        coordinates = {name: self._variable(name, each) for name, each in group.coordinates.items()}
        for axis in grids.keys() & coordinates.keys():
            count = len(coordinates[axis].values)
            coordinates[axis] = coordinates[axis]._replace(values=grids[axis][:count])
        variables = {name: self._variable(name, each) for name, each in group.variables.items()}
        for name, each in variables.items():
            if name.endswith("variable_value"):
                factors = [self.variables[label] for label in coordinates["variable"].values]
                variables[name] = each._replace(values=each.values * factors)
            elif "controller" in each.dims and self.converts:
                # What a controller measures has no known unit, and must not pass for converted.
                variables[name] = each._replace(values=np.full(each.values.shape, np.nan))
        return group._replace(variables=variables, coordinates=coordinates)

    def _variable(self, name: str, variable: ResultArray) -> ResultArray:
        if name.endswith("concentration"):
            factor = self.concentration
            label = self._common.label(concentration=1)
        else:
            factor, label = self._by_label.get(variable.attrs["units"], (1.0, variable.attrs["units"]))
        values = variable.values if factor == 1 else variable.values * factor
        return ResultArray(variable.dims, values, variable.attrs | {"units": label})


def _factor(own: str | None, common: str | None) -> float:
    try:
        return convert(1.0, own, common) if own and common else 1.0
    except ScenarioError:
        return math.nan
