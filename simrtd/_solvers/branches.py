"""A search for all steady states: Newton's method from many starts. A search is no proof."""

from itertools import combinations

import numpy as np

from simrtd._arrays import Array
from simrtd._errors import SolverError
from simrtd._progress import advance
from simrtd._solvers.start_up import unreacted
from simrtd._solvers.steady_problem import SteadyProblem

_MOST_STATES = 60


def steady_states(problem: SteadyProblem, reached: Array | None) -> list[Array]:
    states: list[Array] = []

    def look_from(guess: Array) -> None:
        try:
            found = problem.newton(guess, most_iterations=30)
        except SolverError:
            return
        if found is not None and not any((abs(found - known) <= 1e-6 * problem.sizes).all() for known in states):
            states.append(found)

    base = unreacted(problem.balances)
    if reached is not None:
        look_from(reached)
        base = np.where(problem.fed[:, None], base, reached)
    if states and problem.balances.all_kinetics.has_one_steady_state:
        return states
    look_from(base)
    random = np.random.default_rng(0)
    reacting_passages = any(not batch.kinetics.inert for batch in problem.batches)
    count = 24 if reacting_passages else min(40 * len(base), 300)
    for index in range(count):
        advance("Looking for steady states", index / count)
        look_from(_reacted_at_random(problem, base, random))
    # An unstable state lies between two stable ones, and near a fold it lies close to one of them.
    tried: set[tuple[int, int]] = set()
    while len(states) < _MOST_STATES and (pairs := set(combinations(range(min(len(states), 12)), 2)) - tried):
        for first, second in sorted(pairs):
            for share in (0.5, 0.2, 0.8, 0.03, 0.97):
                look_from(share * states[first] + (1 - share) * states[second])
        tried |= pairs
    return states


def _reacted_at_random(problem: SteadyProblem, base: Array, random: np.random.Generator) -> Array:
    """Each reaction has gone a random share of the way that its reactants allow: everywhere, or place by place."""
    balances, state = problem.balances, base.copy()
    species, sites = len(balances.case.species), balances.network.sites
    effects = balances.all_kinetics.effects.copy()
    if balances.heat is not None and balances.all_kinetics.cooler:
        effects[:, balances.heat] *= random.uniform() ** 2
    for effect in random.permutation(np.concatenate([effects, effects[: len(effects) * (len(effects) > 1)]])):
        used = np.flatnonzero(effect[:species] < 0)
        room = (state[:, used] / -effect[used]).min(axis=1) if len(used) else problem.sizes[:species].max()
        places = (np.zeros_like(sites), sites, np.arange(len(sites)) * 6 // len(sites))[random.integers(3)]
        shares = random.beta(0.5, 0.5, places.max(initial=0) + 1)
        shares = np.sort(shares) if random.integers(2) else shares
        state += (room * shares[places] * problem.fed)[:, None] * effect
    return np.maximum(state, 0.0)
