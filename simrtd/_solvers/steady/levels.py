"""A level that nothing holds remembers all that its flows have done, and their long-run values do not tell that."""

import numpy as np

from simrtd._errors import listed, warn
from simrtd._solvers.steady.start_up import NoSteadyState
from simrtd._solvers.steady.state import SteadyState
from simrtd._system.formulation.dependence import named_by


def check_levels(found: SteadyState) -> None:
    system, form = found.system, found.system.form
    if not form.levels:
        return
    named = named_by(form, [each.value for each in form.flows.inputs])
    if not any(each[0] == "signal" and system.members[0].signals[each[1]].varies for each in named):
        return
    if not found.is_open:
        raise NoSteadyState(
            "In the long run nothing flows through, so that what the tanks end with depends on the flows before then."
            "\nLook at the transient."
        )
    is_held = np.bincount(system.pattern[0], abs(system.jacobian(0.0, found.state)), system.width) > 0
    for event in system.events:
        if event.volume is not None and system.modes.is_on(event):
            is_held[event.volume] = True
    levels = enumerate(form.levels, system.layout.first_extra)
    if loose := [form.topology.site_names[level.site] for entry, level in levels if not is_held[entry]]:
        warn(
            f"Nothing holds the level of {listed(loose)}. The steady state takes the flows at their long-run values "
            "from the start, and leaves out what their changes add to the level. Look at the transient."
        )
