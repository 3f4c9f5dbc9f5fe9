"""The figures of a run."""

import xarray as xr
from matplotlib.figure import Figure

from simrtd._report.flow_sheet.drawing import flow_sheet
from simrtd._report.plotting.distribution import distribution_figure
from simrtd._report.run.concentration_figures import profiles_figure, transient_figure
from simrtd._report.run.disturbance_figures import frequency_figure, funnel_figure
from simrtd._report.run.mixing_figures import limits_figure, partial_mixing_figure

# Each figure's name, the variable that calls for it, and what draws it.
_FIGURES = (
    ("flow_sheet", "node_type", flow_sheet),
    ("rtd", "E", distribution_figure),
    ("transient", "concentration", transient_figure),
    ("profiles", "profile_concentration", profiles_figure),
    ("mixing", "mixing_concentration", limits_figure),
    ("partial_mixing", "partial_mixing_concentration", partial_mixing_figure),
    ("frequency", "amplitude_ratio", frequency_figure),
    ("funnel", "funnel_peak", funnel_figure),
)


def draw(result: xr.Dataset) -> dict[str, Figure]:
    return {name: drawing(result) for name, variable, drawing in _FIGURES if variable in result}
