"""Concentrations and temperatures against time, and along tubes and cascades."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simrtd._report.contents import labels, spread
from simrtd._report.plotting.bars import draw_bars
from simrtd._report.plotting.panels import keep_flat_lines_flat, legend_below, new_panels, title_of_some
from simrtd._report.plotting.style import (
    COLOURS,
    DASHES,
    FAINT,
    axis_label,
    line_style,
    literal,
    point_marks,
    shared_label,
)
from simrtd._report.run.selection import main_locations, names_of_type, recorded

_MOST_LINES, _MOST_PANELS, _MOST_COMPARED = 7, 16, 50
# Of more locations than get a line each, so many are chosen, with up to so many outlets among them.
_CHOSEN_LINES, _MOST_OUTLETS = 5, 3
# A table shows fewer vessels as well as bars do, and more would make the figure too long.
_FEWEST_BARS, _MOST_BARS = 5, 24
# In inches: the room for one bar with its name, and for a panel's title and axis.
_BAR_PITCH, _AROUND_BARS = 0.15, 0.9
# A feed that spans more than this many times the response, such as a tall pulse, would flatten it.
_WIDEST_FEED = 4
# If this share of all movement falls within the first pixels of the time axis, the axis is made logarithmic.
_MOST_EARLY_MOVEMENT, _FIRST_PIXELS, _FEWEST_EARLY_POINTS = 0.4, 3e-3, 10
# It then starts no earlier than this share of its end. Times of the user's own get one if they span this factor.
_EARLIEST, _LINEAR_RANGE = 1e-9, 1000


def transient_figure(result: xr.Dataset) -> Figure:
    """A panel for each species. Where there are too many locations for a line each, a band holds them all."""
    kept, times = recorded(result), result.time.values
    feeds = [name for name in names_of_type(result, "feed") if name in kept]
    inside = [name for name in kept if name not in feeds]
    # Where all flows are recorded, they have a figure of their own.
    with_flows = "feed_flow" in result and "location_flow" not in result
    figure, panels, curves = _panels(result.sel(location=kept), "concentration", "temperature", spare=with_flows)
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
            panel.plot(times, curve.sel(location=name).values, label=label, zorder=2 if index else 3, **look)
        _draw_feeds(panel, curve, feeds, inside)
        keep_flat_lines_flat(panel)
        panel.set_ylabel(axis_label(str(curve.name), curve))
    if with_flows:
        _draw_feed_flows(panels[-1], result)
    is_hurried = _is_hurried(times, curves)
    for panel in panels:
        panel.set_xlabel(axis_label("time", result.time))
        if len(times) > 2 and 0 < _LINEAR_RANGE * times[0] < times[-1]:
            panel.set_xscale("log")
        elif is_hurried:
            panel.set(xscale="log", xlim=(max(times[1], _EARLIEST * times[-1]), times[-1]))
    legend_below(figure, *panels[: len(curves)])
    return figure


def _draw_feeds(panel: Axes, curve: xr.DataArray, feeds: list[str], inside: list[str]) -> None:
    response = curve.sel(location=inside or feeds).values
    for dashes, name in zip(DASHES[1:], feeds, strict=False):
        fed = curve.sel(location=name).values
        span = max(fed.max(), response.max()) - min(fed.min(), response.min())
        if not inside or (fed.any() and span <= _WIDEST_FEED * np.ptp(response)):
            panel.plot(curve.time.values, fed, dashes, color=FAINT, linewidth=1.2, label=literal(name))


def _lines(curves: list[xr.DataArray], places: list[str], outlets: list[str]) -> tuple[dict[str, str], int]:
    """The locations to draw with their labels, and how many they stand for: one would hide another that equals it."""
    if len(places) > _MOST_COMPARED:
        return {name: literal(name) for name in _some(places, outlets)}, 0
    alike: dict[bytes, list[str]] = {}
    for name in places:
        alike.setdefault(b"".join(each.sel(location=name).values.tobytes() for each in curves), []).append(name)
    groups = {names[0]: names for names in alike.values()}
    shown = [groups[name] for name in _some(list(groups), outlets)]
    return {names[0]: shared_label(names) for names in shown}, sum(map(len, shown))


def _is_hurried(times: np.ndarray, curves: list[xr.DataArray]) -> bool:
    """Whether most of what happens to a species would be lost in the axis at time 0."""
    early = times < _FIRST_PIXELS * times[-1]
    if early.sum() < _FEWEST_EARLY_POINTS:
        return False
    moves = [abs(np.diff(curve.values, axis=0)).sum(axis=1) for curve in curves]
    return all(move[early[1:]].sum() >= _MOST_EARLY_MOVEMENT * move.sum() for move in moves)


def _some(places: list[str], outlets: list[str]) -> list[str]:
    """The first outlets, and others from all over the network."""
    if len(places) <= _MOST_LINES:
        return places
    first = [name for name in places if name in outlets][:_MOST_OUTLETS]
    rest = [name for name in places if name not in first]
    room = _CHOSEN_LINES - len(first)
    # The vessels that the user named tell more than the parts of a block, such as a settler's layers.
    own = [name for name in rest if "." not in name]
    others = own if len(own) >= room else rest
    return first + [others[at] for at in spread(len(others), room)]


def _draw_feed_flows(panel: Axes, result: xr.Dataset) -> None:
    feeds = labels(result, "feed")
    for name, dashes in zip(feeds, DASHES, strict=False):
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
    rows = panels[0].get_gridspec().nrows  # type: ignore[union-attr]
    figure.set_figheight(max(figure.get_figheight(), rows * (_AROUND_BARS + _BAR_PITCH * len(places))))
    colours = [COLOURS[1] if name in outlets else COLOURS[0] for name in places]
    for panel, level in zip(panels, levels, strict=True):
        draw_bars(panel, places, level.sel(location=places).values, colours)
        panel.set_xlabel(axis_label(str(level.name).replace("_", " "), level))
    return figure


def profiles_figure(result: xr.Dataset) -> Figure:
    figure, panels, curves = _panels(result, "profile_concentration", "profile_temperature")
    tubes = _some(labels(result, "tube"), [])
    for panel, curve in zip(panels, curves, strict=True):
        for index, name in enumerate(tubes):
            panel.plot(result.position, curve.sel(tube=name), label=literal(name), **line_style(index))
        panel.set(xlabel="share of the volume passed, at steady state", xlim=(0, 1))
        panel.set_ylabel(axis_label(str(curve.name).removeprefix("profile_"), curve))
        keep_flat_lines_flat(panel)
    legend_below(figure, *panels)
    return figure


def _panels(
    result: xr.Dataset, concentration: str, temperature: str, spare: bool = False
) -> tuple[Figure, list[Axes], list[xr.DataArray]]:
    """A titled panel for each species and for the temperature, and what goes in each."""
    species, room = labels(result, "species"), _MOST_PANELS - spare - (temperature in result)
    shown = [(name, result[concentration].sel(species=name)) for name in species[:room]]
    if temperature in result:
        shown.append(("temperature", result[temperature]))
    figure, panels = new_panels(title_of_some(result, room, len(species), "species"), len(shown) + spare)
    for panel, (name, _) in zip(panels, shown, strict=False):
        panel.set_title(literal(name))
    return figure, panels, [curve for _, curve in shown]
