"""The limits of mixing and partial mixing, in a run's summary."""

import numpy as np
import xarray as xr

from simrtd._report.contents import labels, present, sentences
from simrtd._report.run.selection import by_species, performance
from simrtd._report.sections import Section, SummaryTable
from simrtd._report.spelling import with_unit

STATES = {
    "segregated": "segregated",
    "network": "as drawn",
    "maximum_mixedness": "maximum mixedness",
    "tank": "ideal tank",
    "pipe": "ideal pipe",
}
_MOST_COLUMNS = 4
_VARIABLES = ("concentration", "temperature", "conversion", "product_yield", "selectivity")


def side_by_side(result: xr.Dataset) -> tuple[list[str], dict[str, list[float]]]:
    """The names of the three states and the ideal vessels, and what each achieves."""
    names = [STATES[name] for name in labels(result, "mixing") + labels(result, "ideal")]
    real, ideal = (
        performance(result, prefix) or by_species(result[f"{prefix}concentration"]) for prefix in ("mixing_", "ideal_")
    )
    return names, {name: each + ideal.get(name, [np.nan] * result.sizes["ideal"]) for name, each in real.items()}


def limits_section(result: xr.Dataset) -> Section:
    names, rows = side_by_side(result)
    if "mixing_temperature" in result:
        rows["temperature (K)"] = np.concatenate([result.mixing_temperature, result.ideal_temperature]).tolist()
    verdict = sentences(result, "mixing_verdict")
    values = present(result, [f"{prefix}_{name}" for prefix in ("mixing", "ideal") for name in _VARIABLES])
    table = SummaryTable(["", *names], [[name, *row] for name, row in rows.items()])
    return Section("Limits of mixing", [table, *verdict], values | {"mixing_verdict": verdict})


def partial_mixing_section(result: xr.Dataset) -> Section:
    columns = performance(result, "partial_mixing_") or by_species(result.partial_mixing_concentration)
    if len(columns) > _MOST_COLUMNS:
        columns = {name: each for name, each in columns.items() if not name.startswith("yield")}
    shown = {with_unit("mixing time", result.mixing_time): result.mixing_time.values.tolist()}
    shown |= dict(list(columns.items())[:_MOST_COLUMNS])
    values = present(result, ["mixing_time", *(f"partial_mixing_{name}" for name in _VARIABLES)])
    return Section("Partial mixing", [SummaryTable(list(shown), list(zip(*shown.values(), strict=True)))], values)
