"""The figures of a run."""

import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.plotting.distribution import distribution_figure
from simrtd._report.run.concentration_figures import profiles_figure, steady_figure, transient_figure, vessels_to_chart
from simrtd._report.run.disturbance_figures import frequency_figure, funnel_figure
from simrtd._report.run.mixing_figures import limits_figure, partial_mixing_figure
from simrtd._report.run.plant_figures import control_figure, levels_figure, variables_figure
from simrtd._report.run.selection import has_curves, variables_by_interest


def draw(result: xr.Dataset) -> dict[str, Figure]:
    # Each figure's name, whether the result calls for it, and what draws it.
    figures = (
        ("flow_sheet", "node_type" in result, flow_sheet),
        ("rtd", "E" in result, distribution_figure),
        ("transient", has_curves(result), transient_figure),
        ("levels", "liquid_volume" in result or "location_flow" in result, levels_figure),
        ("control", "controller_measure" in result, control_figure),
        ("variables", "variable_value" in result and variables_by_interest(result), variables_figure),
        ("steady", "steady_concentration" in result and vessels_to_chart(result), steady_figure),
        ("profiles", "profile_concentration" in result, profiles_figure),
        ("mixing", "mixing_concentration" in result, limits_figure),
        ("partial_mixing", "partial_mixing_concentration" in result, partial_mixing_figure),
        ("frequency", "amplitude_ratio" in result, frequency_figure),
        ("funnel", "funnel_peak" in result, funnel_figure),
    )
    return {name: drawing(result) for name, is_called_for, drawing in figures if is_called_for}
