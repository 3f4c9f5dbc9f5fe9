"""When Newton's method may hand the outlets of passages on downstream, instead of solving for them."""

from simrtd._system.system import System

# The derivative of an outlet costs a parcel for each channel, and doing without costs an iteration for each passage.
_CHANNELS_WORTH_AN_ITERATION = 6
# With a vessel known by its distribution it also costs a batch curve, which pays only in a longer series than this.
_FEW_PASSAGES = 6


def can_hand_outlets_on(system: System) -> bool:
    """Whether Newton's method is better off without the derivatives of the passages' outlets by their inlets.

    Where no outlet acts on its own inlet, each iteration then carries a correction one passage downstream.
    """
    form, passages = system.form, system.network.passages
    is_wide = system.channels > _CHANNELS_WORTH_AN_ITERATION * (len(passages) + 1)
    is_spread = len(passages) <= _FEW_PASSAGES and any(each.distribution for each in passages)
    if not (is_wide or is_spread):
        return False
    is_operated = form.variables or form.transfers or form.flows.dynamic or system.plant.flows.signals
    return not (is_operated or system.network.transport.passages_in_loops.any())
