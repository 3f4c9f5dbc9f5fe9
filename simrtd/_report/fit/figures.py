"""The figures of a fit: data, model and residuals, and the best of the ranked models."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._arrays import Array
from simrtd._report.contents import labels, title_of
from simrtd._report.fit.signals import each_signal
from simrtd._report.plotting.bars import draw_bars, write_values
from simrtd._report.plotting.panels import legend_below, new_figure
from simrtd._report.plotting.style import COLOURS, FAINT, axis_label, line_style, literal

_MOST_SIGNALS, _MOST_MODELS, _MOST_POINTS = 9, 4, 5000
# A record is of interest while the model is this share of its range from its end, or the second share from the data.
_STILL_MOVING, _STRAYING = 0.002, 0.1
# So much of the quiet end is shown too, and in any case so many samples.
_QUIET_END, _FEWEST_SHOWN = 1.5, 60
# Markers shrink as the samples grow in number: the size for up to so many.
_MARKER_SIZES = {50: 5.0, 400: 3.0, math.inf: 1.8}


def draw(result: xr.Dataset) -> dict[str, Figure]:
    fits = each_signal(result)[:_MOST_SIGNALS]
    figures = {f"fit_{number}" if len(fits) > 1 else "fit": _fit_figure(each) for number, each in enumerate(fits, 1)}
    return figures | ({"ranking": _ranking_figure(result)} if "candidate" in result.dims else {})


def _fit_figure(fit: xr.Dataset) -> Figure:
    figure, (top, bottom) = new_figure(title_of(fit), 2, 1, (7.5, 6.0))
    top.get_gridspec().set_height_ratios([3, 1])  # type: ignore[union-attr]
    bottom.sharex(top)
    shown = _draw_data(top, fit)
    top.plot(fit.curve_time, fit.fitted_curve, color=COLOURS[1], label=f"fitted: {literal(fit.attrs['model'])}")
    if "measured_inlet" in fit:
        inlet = shown.measured_inlet.values
        scale = float(fit.measured.max()) / np.nanmax(inlet) if np.nanmax(inlet) > 0 else 1.0
        top.plot(shown.time, inlet * scale, color=FAINT, linewidth=1, label="inlet, scaled", zorder=1)
    top.set(title=literal(f"{fit.signal.item()}: R² = {fit.r_squared.item():.4f}", 70), xlabel="")
    top.tick_params(labelbottom=False)
    bottom.axhline(0, color=COLOURS[1], linewidth=1)
    bottom.plot(shown.time, shown.measured - shown.fitted, color=COLOURS[0], **_marks(shown))
    bottom.set(xlabel=axis_label("time since the start", fit.time), ylabel="measured − fitted")
    legend_below(figure, top)
    return figure


def _ranking_figure(result: xr.Dataset) -> Figure:
    figure, (curves, bars) = new_figure(title_of(result), 1, 2, (11.0, 4.6))
    curves.get_gridspec().set_width_ratios([2, 1])  # type: ignore[union-attr]
    _draw_data(curves, result, FAINT)
    names = labels(result, "candidate")
    for at, name in enumerate(names[:_MOST_MODELS]):
        curves.plot(result.curve_time, result.candidate_curve[at], label=name, **line_style(at, may_coincide=True))
    behind = (result.candidate_aic - result.aic).values.clip(min=0)
    colours = [COLOURS[at] if at < _MOST_MODELS else FAINT for at in range(len(names))]
    draw_bars(bars, names, behind, colours, named=True)
    write_values(bars, behind.round(1))
    bars.set_xlabel("AIC over the best")
    legend_below(figure, curves)
    return figure


def _draw_data(panel: Axes, fit: xr.Dataset, colour: str = COLOURS[0]) -> xr.Dataset:
    """Gives the samples that are shown. A long quiet end is left out, unless the model strays there."""
    kept = fit.isel(time=slice(0, _end_of_interest(fit.measured.values, fit.fitted.values)))
    shown = kept.isel(time=slice(None, None, kept.sizes["time"] // _MOST_POINTS + 1))
    panel.plot(shown.time, shown.measured, color=colour, label="measured", **_marks(shown))
    last = float(shown.time[-1])
    curve = fit.fitted_curve.values[fit.curve_time.values <= last]
    low, high = min(float(shown.measured.min()), 0.0), float(shown.measured.max())
    # A curve may be infinite at the start.
    high = max(high, min(float(np.nanmax(curve)), 2 * high))
    panel.set(xlim=(-0.02 * last, 1.02 * last), ylim=(low - 0.04 * high, 1.06 * high))
    panel.set(xlabel=axis_label("time since the start", fit.time))
    panel.set(ylabel=axis_label("signal less its baseline", fit.measured))
    return shown


def _end_of_interest(measured: Array, fitted: Array) -> int:
    is_moving = np.abs(fitted - fitted[-1]) > _STILL_MOVING * np.ptp(fitted)
    is_straying = np.abs(measured - fitted) > _STRAYING * np.ptp(measured)
    of_interest = np.flatnonzero(is_moving | is_straying)
    last = of_interest[-1] if len(of_interest) else len(measured)
    return max(int(_QUIET_END * last), _FEWEST_SHOWN)


def _marks(shown: xr.Dataset) -> dict[str, Any]:
    size = next(size for most, size in _MARKER_SIZES.items() if shown.sizes["time"] < most)
    return {"linestyle": "none", "marker": "o", "markersize": size}
