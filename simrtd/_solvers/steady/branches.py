"""A search for all steady states: Newton's method from many starts. A search is no proof."""

from itertools import combinations

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._progress import advance
from simrtd._solvers.steady.problem import SteadyProblem
from simrtd._solvers.steady.start_up import has_one_steady_state, unreacted

_MOST_STATES, _MOST_PAIRED = 60, 12
_ITERATIONS = 30
_SAME_STATE = 1e-6
# So many random starts for each cell and in all, and so many where each costs the solves of reacting passages.
_STARTS_A_CELL, _MOST_STARTS, _STARTS_WITH_PASSAGES = 40, 300, 24
# An unstable state lies between two stable ones, and near a fold it lies close to one of them.
_BETWEEN = (0.5, 0.2, 0.8, 0.03, 0.97)
_ZONES = 6


def steady_states(problem: SteadyProblem, reached: Array | None) -> list[Array]:
    states: list[Array] = []

    def look_from(guess: Array) -> None:
        try:
            found = problem.newton(guess, most_iterations=_ITERATIONS)
        except SolverError:
            return
        if found is None or (problem.system.function("events")(0.0, found) < 0).any():
            return
        if not any((abs(found - known) <= _SAME_STATE * problem.sizes)[problem.free].all() for known in states):
            states.append(found)

    base = unreacted(problem.system)
    if reached is not None:
        look_from(reached)
        base = np.where(problem.free, base, reached)
    if states and has_one_steady_state(problem):
        return states
    look_from(base)
    random = np.random.default_rng(0)
    count = min(_STARTS_A_CELL * len(problem.fed), _MOST_STARTS)
    if any(not batch.kinetics.inert for batch in problem.batches):
        count = _STARTS_WITH_PASSAGES
    for index in range(count):
        advance("Looking for steady states", index / count)
        look_from(_reacted_at_random(problem, base, random))
    tried: set[tuple[int, int]] = set()
    while len(states) < _MOST_STATES and (pairs := set(combinations(range(len(states[:_MOST_PAIRED])), 2)) - tried):
        for first, second in sorted(pairs):
            for share in _BETWEEN:
                look_from(share * states[first] + (1 - share) * states[second])
        tried |= pairs
    return states


def _reacted_at_random(problem: SteadyProblem, base: Array, random: np.random.Generator) -> Array:
    """Each reaction has gone a random share of the way that its reactants allow: everywhere, or place by place."""
    system, count = problem.system, problem.system.form.species
    contents, sites, effects = system.fluid(base)[0], system.form.topology.sites, system.kinetics.changes
    if system.case.heat_capacity:
        is_cooled = any(each.cooling for each in system.case.layout.compartments)
        heat_kept = random.uniform() ** 2 if is_cooled else 1.0
        effects = np.column_stack([effects, [heat_kept * each.warming for each in system.kinetics.directions]])
    ways_to_divide = (np.zeros_like(sites), sites, np.arange(len(sites)) * _ZONES // len(sites))
    for effect in random.permutation(np.tile(effects, (2 if len(effects) > 1 else 1, 1))):
        used = np.flatnonzero(effect[:count] < 0)
        room = (contents[:, used] / -effect[used]).min(axis=1) if len(used) else system.accuracy.sizes[:count].max()
        places = ways_to_divide[random.integers(len(ways_to_divide))]
        shares = random.beta(0.5, 0.5, places.max(initial=0) + 1)
        shares = np.sort(shares) if random.integers(2) else shares
        contents += (room * shares[places] * problem.fed)[:, None] * effect
    state = base.copy()
    state[system.layout.fluid] = np.maximum(contents, 0.0)
    return state
