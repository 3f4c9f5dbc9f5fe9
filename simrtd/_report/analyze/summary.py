"""The summary of a tracer test."""

import xarray as xr

from simrtd._report.contents import present
from simrtd._report.moments import MOST_SIGNALS, moments_section, numbers_table
from simrtd._report.sections import Section, SummaryTable, said
from simrtd._report.spelling import with_unit

_BALANCE = ("area", "plateau", "recovery", "flow", "active_volume", "active_fraction")
_WITH_TAIL = ("mean_with_tail", "variance_with_tail")
_INLET = ("inlet_mean", "inlet_variance")
# A tail that adds less than this share to the moments is not worth a table.
_LEAST_GAIN = 0.01


def sections(result: xr.Dataset) -> list[Section]:
    moments = moments_section(result)
    key = ["± is one standard error."] if (result.mean_stderr > 0).any() else []
    if result.sizes["signal"] > MOST_SIGNALS:
        key.append(f"The tables show the first {MOST_SIGNALS} of {result.sizes['signal']} signals.")
    gains = result.mean_with_tail / result.mean_residence_time - 1, result.variance_with_tail / result.variance - 1
    tail = [numbers_table(result, _WITH_TAIL)] if any((abs(gain) > _LEAST_GAIN).any() for gain in gains) else []
    inlet = [numbers_table(result, _INLET)] if "inlet_mean" in result else []
    return [
        said(result, "assumptions", "What was assumed"),
        Section(moments.heading, [*moments.parts, *key], moments.values),
        Section("With an exponential tail added", tail, present(result, _WITH_TAIL)),
        Section("At the inlet", inlet, present(result, _INLET)),
        Section("Tracer balance", [numbers_table(result, _BALANCE)], present(result, [*_BALANCE, "area_stderr"])),
        _spread(result),
        said(result, "diagnosis", "Diagnosis"),
    ]


def _spread(result: xr.Dataset) -> Section:
    names = [str(name).removesuffix("_average") for name in result.data_vars if str(name).endswith("_average")]
    rows = [
        [with_unit(name.replace("_", " "), result[name]), result[f"{name}_average"], result[f"{name}_spread"]]
        for name in names
    ]
    values = present(result, [f"{name}_{statistic}" for name in names for statistic in ("average", "spread")])
    table = SummaryTable(["", "average", "standard deviation"], rows)
    return Section(f"Among the {result.sizes['signal']} signals", [table] if rows else [], values)
