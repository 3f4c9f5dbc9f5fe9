"""Concentrations and temperatures against time, and along tubes and cascades."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.plotting.style import (
    COLOURS,
    FAINT,
    axis_label,
    keep_flat_lines_flat,
    legend_below,
    line_style,
    literal,
    new_panels,
    point_marks,
)
from simrtd._report.run.selection import main_locations, names_of_type, recorded
from simrtd._report.sections import labels

_MOST_LINES, _MOST_PANELS, _MOST_COMPARED = 7, 16, 50
# A table shows fewer vessels as well as bars do, and the names of more would not fit under them.
_FEWEST_BARS, _MOST_BARS = 5, 24
# A feed that spans more than this many times the response, such as a tall pulse, would flatten it.
_WIDEST_FEED = 4
# If this share of all movement falls within the first pixels of the time axis, the axis is made logarithmic.
_MOST_EARLY_MOVEMENT, _FIRST_PIXELS = 0.4, 3e-3


def transient_figure(result: xr.Dataset) -> Figure:
    """A panel for each species. Where there are too many locations for a line each, a band holds them all."""
    kept, feeds = recorded(result), names_of_type(result, "feed")
    transient, times = result.sel(location=kept), result.time.values
    inside = [name for name in kept if name not in feeds]
    # Where all flows are recorded, they have a figure of their own.
    with_flows = "feed_flow" in result and "location_flow" not in result
    figure, panels, curves = _panels(transient, "concentration", "temperature", spare=with_flows)
    places = [name for name in main_locations(result, kept) if name not in feeds]
    if len(places) < _MOST_LINES or len(inside) <= _MOST_LINES:
        places = list(dict.fromkeys(places + inside))
    lines, drawn = _lines(curves, places, names_of_type(result, "outlet"))
    for panel, curve in zip(panels, curves, strict=False):
        if len(inside) > drawn:
            every = curve.sel(location=inside).values
            label = f"range of all {len(inside):,} locations"
            panel.fill_between(times, every.min(axis=1), every.max(axis=1), color="#e3e3e3", linewidth=0, label=label)
        for index, (name, label) in enumerate(lines.items()):
            look = line_style(index) | point_marks(len(times))
            panel.plot(times, curve.sel(location=name), label=label, zorder=2 + (not index), **look)
        response = curve.sel(location=inside or kept).values
        for dashes, name in zip(("--", ":", "-."), [name for name in feeds if name in kept], strict=False):
            fed = curve.sel(location=name).values
            span = np.ptp([*fed, response.min(), response.max()])
            if not inside or (fed.any() and span <= _WIDEST_FEED * np.ptp(response)):
                panel.plot(times, fed, dashes, color=FAINT, linewidth=1.2, label=literal(name))
        keep_flat_lines_flat(panel)
    if with_flows:
        _draw_feed_flows(panels[-1], result)
    for panel in panels:
        panel.set_xlabel(axis_label("time", result.time))
        if len(times) > 2 and times[0] > 0 and times[-1] > 1e3 * times[0]:
            panel.set_xscale("log")
        elif _is_hurried(times, curves):
            panel.set_xscale("log")
            panel.set_xlim(max(times[1], 1e-9 * times[-1]), times[-1])
    legend_below(figure, *panels[: len(curves)])
    return figure


def _lines(curves: list[xr.DataArray], places: list[str], outlets: list[str]) -> tuple[dict[str, str], int]:
    """The locations to draw with their labels, and how many they stand for: one would hide another that equals it."""
    if len(places) > _MOST_COMPARED:
        return {name: literal(name) for name in _some(places, outlets)}, 0
    alike: dict[bytes, list[str]] = {}
    for name in places:
        alike.setdefault(b"".join(each.sel(location=name).values.tobytes() for each in curves), []).append(name)
    groups = {names[0]: names for names in alike.values()}
    shown = [groups[name] for name in _some(list(groups), outlets)]
    return {names[0]: " = ".join(literal(name, 24) for name in names[:3]) for names in shown}, sum(map(len, shown))


def _is_hurried(times: np.ndarray, curves: list[xr.DataArray]) -> bool:
    """Whether most of what happens to a species would be lost in the axis at time 0."""
    early = times < _FIRST_PIXELS * times[-1]
    if early.sum() < 10:
        return False
    moves = [abs(np.diff(curve.values, axis=0)).sum(axis=1) for curve in curves]
    return all(move[early[1:]].sum() >= _MOST_EARLY_MOVEMENT * move.sum() for move in moves)


def _some(places: list[str], outlets: list[str]) -> list[str]:
    """The first outlets, and others from all over the network."""
    if len(places) <= _MOST_LINES:
        return places
    first = [name for name in places if name in outlets][:3]
    rest = [name for name in places if name not in first]
    return first + [
        rest[at] for at in np.linspace(0, len(rest) - 1, min(len(rest), 5 - len(first))).round().astype(int)
    ]


def _draw_feed_flows(panel: Axes, result: xr.Dataset) -> None:
    feeds = labels(result, "feed")[:4]
    for name, dashes in zip(feeds, ("-", "--", ":", "-."), strict=False):
        panel.plot(result.time, result.feed_flow.sel(feed=name), dashes, color=COLOURS[-1], label=literal(name))
    panel.set(title="feed flow", ylabel=axis_label("flow", result.feed_flow))
    panel.update_datalim([(result.time.values[0], 0.0)])
    if len(feeds) > 1:
        panel.legend()


def vessels_to_chart(result: xr.Dataset) -> list[str]:
    """The vessels in their order and then the outlets, if there are enough of them to be worth a chart."""
    outlets = names_of_type(result, "outlet")
    places = sorted(main_locations(result), key=lambda name: name in outlets)
    return places if _FEWEST_BARS <= len(places) <= _MOST_BARS and result.steady_concentration.size else []


def steady_figure(result: xr.Dataset) -> Figure:
    places, outlets = vessels_to_chart(result), names_of_type(result, "outlet")
    figure, panels, levels = _panels(result, "steady_concentration", "steady_temperature")
    colours = [COLOURS[1] if name in outlets else COLOURS[0] for name in places]
    for panel, level in zip(panels, levels, strict=True):
        panel.bar(range(len(places)), level.sel(location=places).values, color=colours)
        panel.set_xticks(range(len(places)), [literal(name, 14) for name in places], rotation=90, size=8)
        panel.grid(False, axis="x")
    return figure


def profiles_figure(result: xr.Dataset) -> Figure:
    figure, panels, curves = _panels(result, "profile_concentration", "profile_temperature")
    tubes = _some(labels(result, "tube"), [])
    for panel, curve in zip(panels, curves, strict=True):
        for index, name in enumerate(tubes):
            panel.plot(result.position, curve.sel(tube=name), label=literal(name), **line_style(index))
        panel.set(xlabel="share of the volume passed, at steady state", xlim=(0, 1))
        keep_flat_lines_flat(panel)
    legend_below(figure, *panels)
    return figure


def _panels(
    result: xr.Dataset, concentration: str, temperature: str, spare: bool = False
) -> tuple[Figure, list[Axes], list[xr.DataArray]]:
    """A labelled panel for each species and for the temperature, and what goes in each."""
    species, title = labels(result, "species"), str(result.attrs.get("title", ""))
    room = _MOST_PANELS - spare - (temperature in result)
    if len(species) > room:
        title += f" (the first {room} of {len(species)} species)"
    shown = [(name, "concentration", result[concentration].sel(species=name)) for name in species[:room]]
    shown += [("temperature", "temperature", result[temperature])] if temperature in result else []
    figure, panels = new_panels(title, len(shown) + spare)
    for panel, (name, what, curve) in zip(panels, shown, strict=False):
        panel.set(title=literal(name), ylabel=axis_label(what, curve))
    return figure, panels, [curve for _, _, curve in shown]
