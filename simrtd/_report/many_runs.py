"""What is worth showing of a result that holds many runs: a comparison, a sweep, or quantiles."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import xarray as xr

from simrtd._arrays import Array
from simrtd._report.contents import labels
from simrtd._report.run.selection import LEAST_CONVERSION, MOST_SPECIES
from simrtd._report.spelling import WORDS, with_unit

# The variables that scripts get in a summary.
NUMBERS = (
    *("failed", "failure", "space_time", "mean_residence_time", "variance", "dimensionless_variance"),
    *("t10", "t50", "t90", "conversion", "product_yield", "selectivity", "mixing_time_95"),
    *("mixing_conversion", "mixing_product_yield", "mixing_selectivity", "branch_conversion", "branch_stable"),
    *("stop_time", "steady_variable_value", "steady_liquid_volume"),
)
LIMITS = {"segregated": "segregated", "maximum_mixedness": "maximum mixedness"}
# Runs that differ by less than this share are alike.
_ROUNDING = 1e-7
_MOST_OF_THE_PLANT = 6
_OF_THE_FLOW = ("mean_residence_time", "variance", "dimensionless_variance", "mixing_time_95")


class Headline(NamedTuple):
    """One number of each run. `limits` holds it at the limits of mixing, by their names."""

    label: str
    values: Array
    limits: dict[str, Array]

    @property
    def varies(self) -> bool:
        every = np.array([self.values, *self.limits.values()])
        known = every[np.isfinite(every)]
        return bool(len(known) and np.ptp(known) > _ROUNDING * abs(known).max())


def headlines(result: xr.Dataset) -> list[Headline]:
    """When a transient stops, what the reactions achieve, the levels and variables, then the flow's numbers."""
    found = _performance(result)
    if "steady_temperature" in result:
        found += _by_species("outlet temperature", at_outlet(result, result.steady_temperature))
    if not found and "steady_concentration" in result:
        found += _by_species("steady", at_outlet(result, result.steady_concentration))
    if not found:
        for name, label in (("concentration", "final"), ("temperature", "final temperature")):
            if name in result and result[name].size:
                found += _by_species(label, at_outlet(result, _final(result, name)))
    found = [*_single(result, ["stop_time"]), *found, *_of_the_plant(result), *_single(result, _OF_THE_FLOW)]
    return [each for each in found if not np.isnan(each.values).all()]


def _headline(label: str, variable: xr.DataArray) -> Headline:
    return Headline(with_unit(label, variable), variable.values, {})


def _single(result: xr.Dataset, names: Iterable[str]) -> list[Headline]:
    return [_headline(WORDS[name], result[name]) for name in names if name in result]


def _final(result: xr.Dataset, name: str) -> xr.DataArray:
    """At the last time, which a run that stops does not reach."""
    last = result[name].isel(time=-1)
    return last.where(result.stop_time.isnull()).assign_attrs(last.attrs) if "stop_time" in result else last


def _of_the_plant(result: xr.Dataset) -> list[Headline]:
    """Steady values, or else final ones. Those that differ between the runs come first."""
    found = []
    for name, dim, words in (("liquid_volume", "vessel", "volume in "), ("variable_value", "variable", "")):
        if f"steady_{name}" in result:
            when, variable = "steady", result[f"steady_{name}"]
        elif name in result:
            when, variable = "final", _final(result, name)
        else:
            continue
        found += [_headline(f"{when} {words}{label}", variable.sel({dim: label})) for label in labels(variable, dim)]
    return sorted(found, key=lambda each: not each.varies)[:_MOST_OF_THE_PLANT]


def _by_species(label: str, variable: xr.DataArray) -> list[Headline]:
    if "species" not in variable.dims:
        return [_headline(label, variable)]
    names = labels(variable, "species")[:MOST_SPECIES]
    return [_headline(f"{label} {name}", variable.sel(species=name)) for name in names]


def _performance(result: xr.Dataset) -> list[Headline]:
    kinds = {"conversion": "conversion of"}
    schemes = labels(result, "reactions") if "reactions" in result.data_vars else [result.attrs.get("reactions", "")]
    # With one reaction, the conversion says all.
    if any("\n" in scheme for scheme in schemes):
        kinds |= {"selectivity": "selectivity to", "product_yield": "yield of"}
    found = []
    for kind, words in kinds.items():
        mixing, drawn = result.get(f"mixing_{kind}"), result.get(kind)
        if mixing is not None:
            network = mixing.sel(mixing="network", drop=True)
            drawn = network if drawn is None else drawn.fillna(network)
        if drawn is None:
            continue
        shown = [
            name for name in labels(result, "species") if (drawn.sel(species=name).values > LEAST_CONVERSION).any()
        ]
        for name in shown[:MOST_SPECIES]:
            limits = {} if mixing is None else {LIMITS[at]: mixing.sel(mixing=at, species=name).values for at in LIMITS}
            found.append(Headline(f"{words} {name}", drawn.sel(species=name).values, limits))
    return found


def at_outlet(result: xr.Dataset, variable: xr.DataArray) -> xr.DataArray:
    """Each run's values at its first outlet; if that is not recorded, at the last location that is."""
    runs = result.failed.dims
    recorded = variable.notnull().any([dim for dim in variable.dims if dim not in (*runs, "location")])
    is_outlet = (result.node_type == "outlet").rename(node="location")
    is_outlet = is_outlet.reindex(location=variable.location.values, fill_value=False)
    place = xr.DataArray(np.arange(variable.sizes["location"]), dims="location")
    # Any outlet ranks above any other location. Of outlets the first is best, and of the others the last.
    merit = xr.where(is_outlet, 3 * len(place) - place, 1 + place) * recorded
    return variable.isel(location=merit.transpose(*runs, "location").variable.argmax("location"))  # type: ignore[arg-type]


def flow_sheet_of(run: xr.Dataset, title: str) -> xr.Dataset:
    """One run's nodes and streams, without the places that only other runs fill."""
    sheet = run[["node_type", "node_volume", "node_flow", "stream_from", "stream_to", "stream_flow"]]
    sheet = sheet.isel(node=run.node_type.values != "", stream=run.stream_from.values != "")
    if "link_type" in run:
        links = run[["link_from", "link_to", "link_type", "link_label"]]
        sheet = sheet.assign(links.isel(link=run.link_type.values != "").data_vars)
    return sheet.assign_attrs(title=title)


def by_configuration(result: xr.Dataset) -> xr.Dataset:
    """A comparison from which one configuration has been selected is a comparison of one."""
    return result if "configuration" in result.dims else result.expand_dims("configuration")
