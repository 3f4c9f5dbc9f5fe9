"""What is worth showing of a run that has more than fits."""

from typing import Any

import numpy as np
import xarray as xr

from simrtd._report.contents import labels
from simrtd._report.spelling import with_unit

MOST_SPECIES = 6
# A smaller conversion is rounding, in a species that only passes through.
LEAST_CONVERSION = 1e-9
# 1 − outflow/inflow may miss 0 by this much where nothing is converted.
_ROUNDING = 1e-14


def names_of_type(result: xr.Dataset, *types: str) -> list[str]:
    return [name for name, kind in zip(labels(result, "node"), result.node_type.values, strict=True) if kind in types]


def has_curves(result: xr.Dataset) -> bool:
    """Whether a transient carried any species or heat. One that follows only levels and flows does not."""
    return "temperature" in result or ("concentration" in result and result.concentration.size > 0)


def recorded(result: xr.Dataset) -> list[str]:
    """The locations that a transient recorded; the others are empty."""
    curves = result.temperature if "temperature" in result else result.concentration.isel(species=0)
    kept = np.isfinite(curves.values).any(axis=0)
    return [name for name, is_kept in zip(labels(result, "location"), kept, strict=True) if is_kept]


def final_state(result: xr.Dataset) -> xr.Dataset:
    """The variables of a transient at its last time."""
    return result[[name for name, each in result.data_vars.items() if "time" in each.dims]].isel(time=-1)


def main_locations(result: xr.Dataset, among: list[str] | None = None) -> list[str]:
    """The outlets, then the compartments that hold fluid; or all of `among`, if the user chose them."""
    among = labels(result, "location") if among is None else among
    types = dict(zip(labels(result, "node"), result.node_type.values, strict=True))
    outlets = [name for name in among if types.get(name) == "outlet"]
    vessels = [name for name in among if types.get(name, "junction") not in ("feed", "outlet", "junction")]
    if len(among) < result.sizes["location"] or not outlets + vessels:
        return outlets + [name for name in among if name not in outlets]
    return outlets + vessels


def variables_by_interest(result: xr.Dataset) -> list[str]:
    """All but the controllers, which are shown apart. Arithmetic comes last, as much of it only serves other lines."""
    types = dict(zip(labels(result, "variable"), labels(result, "variable_type"), strict=True))
    return [name for kind in ("state", "signal", "arithmetic") for name in types if types[name] == kind]


def performance(result: xr.Dataset, prefix: str) -> dict[str, list[Any]]:
    """Conversions, and yields and selectivities where they add something, each as a list over the prefix's states."""

    def finite(name: str) -> dict[str, np.ndarray]:
        if prefix + name not in result:
            return {}
        values = result[prefix + name].transpose("species", ...).values
        found = zip(labels(result, "species"), values, strict=True)
        return {species: np.atleast_1d(each) for species, each in found if np.isfinite(each).any()}

    yields, selectivities = finite("product_yield"), finite("selectivity")
    conversions = {name: each for name, each in finite("conversion").items() if (each > LEAST_CONVERSION).any()}
    if not conversions and (key := result.attrs.get("key_reactant")):
        conversions = {name: each for name, each in finite("conversion").items() if name == key}
    rows = {f"conversion of {name}": np.where(abs(each) < _ROUNDING, 0.0, each) for name, each in conversions.items()}
    if has_rival_products(result, prefix):
        rows |= {f"yield of {name}": each for name, each in yields.items()}
        rows |= {f"selectivity to {name}": each for name, each in selectivities.items()}
    return {name: each.tolist() for name, each in rows.items()}


def has_rival_products(result: xr.Dataset, prefix: str) -> bool:
    """With one reaction, the conversion says all."""
    return f"{prefix}selectivity" in result and "\n" in result.attrs.get("reactions", "\n")


def by_species(concentration: xr.DataArray) -> dict[str, list[float]]:
    """What stands in for `performance` where nothing reacts."""
    names = labels(concentration, "species")
    return {with_unit(name, concentration): concentration.sel(species=name).values.tolist() for name in names}
