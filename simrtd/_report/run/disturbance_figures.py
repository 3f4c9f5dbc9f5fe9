"""How far a network damps swings and disturbances in its feed."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.contents import title_of
from simrtd._report.plotting.panels import legend_below, new_figure
from simrtd._report.plotting.style import FAINT, IDEAL_TANK, axis_label, point_marks
from simrtd._report.spelling import spelled

_LEAST_WITH_A_LAG = 0.01


def frequency_figure(result: xr.Dataset) -> Figure:
    figure, (gain, lag) = new_figure(title_of(result), 1, 2, (9.5, 4.2))
    ordered = result[["amplitude_ratio", "phase_lag"]].sortby("period")
    periods, ratios, lags = ordered.period.values, ordered.amplitude_ratio.values, ordered.phase_lag.values
    gain.plot(periods, ratios, label="this network", **point_marks(len(periods)))
    # Whole turns are not known, so the points are not joined; and a swing that has died out has no lag.
    lag.plot(periods, np.where(ratios > _LEAST_WITH_A_LAG, lags, np.nan), "o", markersize=3)
    if "mean_residence_time" in result:
        smooth = np.geomspace(periods[0], periods[-1], 200)
        turn = 2 * np.pi * result.mean_residence_time.item() / smooth
        for panel, ideal in ((gain, 1 / np.hypot(1, turn)), (lag, np.degrees(np.arctan(turn)))):
            panel.plot(smooth, ideal, **IDEAL_TANK)
    gain.set(ylabel="swing at the outlet / swing in the feed", ylim=(np.clip(ratios.min() / 2, 1e-4, 0.1), 1.3))
    gain.set_yscale("log")
    lag.set(ylabel="lag, less whole turns (degrees)", ylim=(-8, 368), yticks=range(0, 361, 90))
    for panel in (gain, lag):
        panel.set(xscale="log", xlabel=axis_label("period of the swing", result.period))
    legend_below(figure, gain)
    return figure


def funnel_figure(result: xr.Dataset) -> Figure:
    figure, (panel,) = new_figure(title_of(result), size=(7.5, 5.0))
    peaks = result.funnel_peak.sortby(["duration", "disturbance"]).transpose("disturbance", "duration")
    durations, sizes, reach = peaks.duration.values, peaks.disturbance.values, float(abs(peaks).max()) or 1.0
    colouring: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if min(peaks.shape) > 1 and np.ptp(peaks.values):
        field = panel.contourf(durations, sizes, peaks.values, 20, **colouring)
        figure.colorbar(field, label="peak deviation at the outlet")
    else:
        across, up = np.meshgrid(durations, sizes)
        points = panel.scatter(across, up, c=peaks.values, s=120, edgecolors=FAINT, **colouring)
        figure.colorbar(points, label="peak deviation at the outlet")
    if "funnel_limit" in result:
        allowed, span = result.tolerable_disturbance.sortby("duration").values, panel.get_ylim()
        for sign in (1, -1):
            label = f"the outlet stays within ±{spelled(result.funnel_limit)} between these lines"
            panel.plot(durations, sign * allowed, color="black", label=label, **point_marks(len(durations)))
        panel.set_ylim(span)
        legend_below(figure, panel)
    panel.set(xlabel=axis_label("length of the disturbance", result.duration), ylabel="size of the disturbance")
    panel.grid(False)
    return figure
