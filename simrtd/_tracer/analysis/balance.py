"""The tracer's balance: how much came back, the flow by dilution, and the volume that takes part."""

from simrtd._errors import warn
from simrtd._records.record import Record
from simrtd._records.vessel.response import Vessel

# Flows, volumes and amounts are seldom known to better than 10 %.
_LEAST_FAIR, _MOST_FAIR = 0.9, 1.1


def balance_values(record: Record, vessel: Vessel) -> dict[str, float]:
    """Those of `area`, `recovery`, `flow`, `active_volume` and `active_fraction` that can be had."""
    trace, moments, flow = vessel.trace, vessel.moments, record.flow
    values: dict[str, float] = {}
    if trace.test == "pulse":
        values |= {"area": moments.area, "area_stderr": moments.area_error}
        if trace.amount is not None and flow is not None:
            values["recovery"] = flow * moments.area / trace.amount
        elif trace.amount is not None:
            flow = trace.amount / moments.area
        if "recovery" not in values and record.inlet and vessel.inlet_moments and record.inlet.unit == trace.unit:
            values["recovery"] = moments.area / vessel.inlet_moments.area
    else:
        values["plateau"] = trace.scale
    if flow is not None:
        values |= {"flow": flow, "active_volume": flow * moments.mean}
        if record.volume is not None:
            values["active_fraction"] = flow * moments.mean / record.volume
    elif record.volume is not None:
        warn("The option 'volume' is not used, as the flow is not known. Give 'flow', or 'amount' for a pulse.")
    return values


def balance_faults(record: Record, vessel: Vessel, values: dict[str, float]) -> list[str]:
    """Sentences on a balance that does not close, which are warnings too."""
    found = []
    recovery = values.get("recovery", 1.0)
    by_inlet = vessel.trace.amount is None or record.flow is None
    # Two signals without units need not be on one scale.
    if not _LEAST_FAIR <= recovery <= _MOST_FAIR and (vessel.trace.unit or not by_inlet):
        if by_inlet:
            cause = "Tracer was lost or diluted after the inlet, or the two probes are calibrated differently."
        elif recovery < 1:
            cause = (
                "The rest left before the first sample or between two, is still held back, or was lost; "
                "or the flow, the amount or the calibration is off."
            )
        else:
            cause = "Check the flow, the amount, the calibration and the baseline."
        found.append(f"Poor recovery: '{vessel.trace.name}' accounts for {100 * recovery:.0f} % of the tracer. {cause}")
    error = 2 * vessel.moments.mean_error / vessel.moments.mean
    if (fraction := values.get("active_fraction", 1.0)) > _MOST_FAIR + error:
        found.append(
            f"Late tracer: the mean of '{vessel.trace.name}' is {fraction:.3g} times V/Q, which no flow pattern in a "
            "closed vessel gives. The tracer is adsorbed or delayed in the lines, or the flow or the volume is off."
        )
    for sentence in found:
        warn(sentence)
    return found
