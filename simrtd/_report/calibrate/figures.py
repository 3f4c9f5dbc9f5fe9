"""The figures of a calibration: the transients and the steady states with the fit, and the residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.contents import labels, title_of
from simrtd._report.plotting.panels import legend_below, new_panels
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, line_style, literal
from simrtd._report.spelling import quantity, with_unit

_MOST_PANELS = 12
# More series than this cannot be told apart, so they get no legend, or steady states a plot of parity.
_MOST_SERIES = 14
_MARKERS = "osD^v<>"
# From so many points on, full markers would hide the curve.
_DENSE = 80
# Conditions that span this factor get a logarithmic axis.
_WIDE = 30


def draw(result: xr.Dataset) -> dict[str, Figure]:
    is_timed = result.time.notnull().values
    plots = {"transients": (is_timed, _transients), "steady_states": (~is_timed, _steady_states)}
    figures = {name: _by_quantity(result.isel(row=rows), plot) for name, (rows, plot) in plots.items() if rows.any()}
    return figures | {"residuals": _by_quantity(result, _residuals)}


def _by_quantity(result: xr.Dataset, plot: Callable[[Axes, xr.Dataset], None]) -> Figure:
    counts = result.measured.count("row").values
    measured = np.flatnonzero(counts)[:_MOST_PANELS]
    figure, panels = new_panels(title_of(result), len(measured))
    for panel, place in zip(panels, measured, strict=True):
        own = result.isel(quantity=place)
        plot(panel, own.isel(row=own.measured.notnull().values))
    legend_below(figure, *panels)
    return figure


def _transients(panel: Axes, own: xr.Dataset) -> None:
    for number in np.unique(own.row_experiment):
        rows, style = own.isel(row=(own.row_experiment == number).values), line_style(number - 1)
        name = _experiment_name(own, number)
        is_alone = own.sizes["experiment"] == 1
        panel.plot(rows.time, rows.measured, label="measured" if is_alone else name, **_marks(number - 1, rows))
        if "fitted_curve" in own:
            curve = own.sel(experiment=number)
            panel.plot(curve.curve_time, curve.fitted_curve, label="fitted" if is_alone else None, **style)
    panel.set(xlabel=axis_label("time", own.time), ylabel=_quantity_label(own))


def _steady_states(panel: Axes, own: xr.Dataset) -> None:
    """Against the condition with the most values, as a series for each set of the others."""
    conditions = own.condition_value.sel(experiment=own.row_experiment.values).values
    counts = [len(np.unique(column)) for column in conditions.T]
    if max(counts, default=1) == 1:
        return _parity(panel, own)
    across = int(np.argmax(counts))
    others = [place for place, count in enumerate(counts) if count > 1 and place != across]
    series, series_of = np.unique(conditions[:, others], axis=0, return_inverse=True)
    if len(series) > min(_MOST_SERIES, len(conditions) / 2):
        return _parity(panel, own)
    along = conditions[:, across]
    for number, values in enumerate(series):
        rows = np.flatnonzero(series_of == number)
        rows = rows[np.argsort(along[rows])]
        name = _conditions_text(own.isel(condition=others), values) or "measured"
        panel.plot(along[rows], own.measured[rows], label=name, **_marks(number, own))
        fitted: dict[str, Any] = line_style(number) | {"marker": "x", "markersize": 5, "linewidth": 1}
        panel.plot(along[rows], own.fitted[rows], **fitted)
    panel.plot([], [], color=FAINT, marker="x", linewidth=1, label="fitted")
    name = with_unit(labels(own, "condition")[across], own.condition_unit.values[across])
    is_wide = along.max() > _WIDE * along.min() > 0
    panel.set(xlabel=literal(name), ylabel=_quantity_label(own), xscale="log" if is_wide else "linear")


def _parity(panel: Axes, own: xr.Dataset) -> None:
    panel.plot(own.fitted, own.measured, **_marks(0, own))
    middle = float(own.fitted.mean())
    panel.axline((middle, middle), slope=1, color=FAINT, linewidth=1, label="measured = fitted")
    panel.set(xlabel="fitted", ylabel=_quantity_label(own))


def _residuals(panel: Axes, own: xr.Dataset) -> None:
    all_timed = bool(own.time.notnull().all())
    along, residuals = own.time if all_timed else own.fitted, own.measured - own.fitted
    panel.axhline(0, color=FAINT, linewidth=1)
    if "sigma" in own:
        panel.axhspan(-2 * own.sigma.item(), 2 * own.sigma.item(), color=FAINT, alpha=0.15, label="± 2 sigma")
    for number in np.unique(own.row_experiment) if all_timed else ():
        rows = (own.row_experiment == number).values
        panel.plot(along[rows], residuals[rows], label=_experiment_name(own, number), **_marks(number - 1, own))
    if not all_timed:
        panel.plot(along, residuals, **_marks(0, own))
    xlabel = axis_label("time", own.time) if all_timed else "fitted"
    panel.set(title=_quantity_label(own), xlabel=xlabel, ylabel="measured − fitted")


def _experiment_name(own: xr.Dataset, number: int) -> str | None:
    """By the conditions that differ among the transients. None keeps it out of the legend."""
    timed = own.experiment.values[own.curve_time.notnull().any("curve_point")] if "curve_time" in own else []
    if not 1 < len(timed) <= _MOST_SERIES:
        return None
    differing = own.isel(condition=np.ptp(own.condition_value.sel(experiment=timed).values, axis=0) > 0)
    return _conditions_text(differing, differing.condition_value.sel(experiment=number).values) or None


def _conditions_text(result: xr.Dataset, values: Array) -> str:
    parts = zip(labels(result, "condition"), values, result.condition_unit.values, strict=True)
    return literal(", ".join(f"{name} = {quantity(value, unit)}" for name, value, unit in parts), 60)


def _quantity_label(own: xr.Dataset) -> str:
    return axis_label(own.quantity.item(), own.quantity_unit.item())


def _marks(number: int, rows: xr.Dataset) -> dict[str, Any]:
    colour, marker = COLOURS[number % len(COLOURS)], _MARKERS[(number + number // len(COLOURS)) % len(_MARKERS)]
    size = 5 if rows.sizes["row"] < _DENSE else 2
    return {"linestyle": "none", "color": colour, "marker": marker, "markersize": size, "markerfacecolor": "none"}
