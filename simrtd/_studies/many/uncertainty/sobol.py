"""Sobol indices: the shares of a target's variance that are due to each parameter.

With Y the target and X the parameters, the first-order index of Xi is Var E[Y | Xi] / Var Y, and the total index is
E Var[Y | all but Xi] / Var Y. Both keep this meaning where parameters are correlated.
"""

import numpy as np
from scipy import stats

from simrtd._arrays import Array
from simrtd._studies.many.uncertainty.distributions import JointDistribution
from simrtd._studies.many.uncertainty.quantiles import sampling_error

# Keeps the correlation matrix invertible where two parameters are tied completely.
_RIDGE = 1e-12


def next_power_of_two(count: int) -> int:
    return 2 ** (count - 1).bit_length()


def further_scores(joint: JointDistribution, first: Array, second: Array) -> Array:
    """The sets of samples that are needed beside the `first`: the second, and then mixtures of the two.

    For the first-order index, a mixture has one parameter of the second set, and the others move with it as far as
    they are correlated. For the total index, it has the others of the first set, and the part of that parameter which
    they do not explain is the second's. Without correlation the two are the same.
    """
    count = len(joint.names)
    change = second - first
    mixtures = [first + np.outer(change[:, index], joint.correlation[index]) for index in range(count)]
    if joint.is_correlated:
        precision = np.linalg.inv(joint.correlation + _RIDGE * np.eye(count))
        unexplained = change @ precision / np.diag(precision)
        mixtures += [first + unexplained * only for only in np.eye(count)]
    return np.array([second, *mixtures])


def sobol_indices(values: Array, count: int, usable: Array) -> tuple[Array, Array]:
    """The indices and their errors. Each has two rows, first-order and total, and a column for each parameter.

    `values` are the target's, by set and sample: the first set, and then those of `further_scores`.
    """

    def indices(samples: Array) -> Array:
        # scipy takes only a power of two, so some samples are repeated in place of those that failed.
        chosen = values[:, np.resize(samples, next_power_of_two(len(samples)))]
        first_order, _ = _estimates(chosen, chosen[2 : 2 + count])
        _, total = _estimates(chosen, chosen[-count:])
        return np.array([first_order, total])

    return indices(np.flatnonzero(usable)), sampling_error(indices, usable)


def _estimates(values: Array, mixtures: Array) -> tuple[Array, Array]:
    # scipy fails on a single output of a single parameter, so the target is given twice.
    twice = np.repeat(np.vstack([values[:2], mixtures])[:, None], 2, axis=1)
    found = stats.sobol_indices(func={"f_A": twice[0], "f_B": twice[1], "f_AB": twice[2:]}, n=values.shape[1])
    return found.first_order.reshape(2, -1)[0], found.total_order.reshape(2, -1)[0]
