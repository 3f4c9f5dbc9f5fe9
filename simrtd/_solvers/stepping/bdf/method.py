"""The method for `solve_ivp`, which chooses the steps and their orders.

With γ = 1 + 1/2 + … + 1/k, the formula of order k asks of the correction d of a prediction p, over a step h, that

    p′ + γ·d/h = f(p + d)

d is then the backward difference of order k + 1, and the error of the step is about d/(k + 1)/γ.
"""

from math import inf
from typing import Any

from simrtd._arrays import Array
from simrtd._solvers.linear.pattern import Factoriser
from simrtd._solvers.stepping.bdf.corrector import Corrector
from simrtd._solvers.stepping.bdf.predictor import HIGHEST_ORDER, StepPredictor
from simrtd._solvers.stepping.many_steps import Function, ManySteps

_GAMMA = {order: sum(1 / term for term in range(1, order + 1)) for order in range(1, HIGHEST_ORDER + 1)}
# The correction, in tolerances, at which the error is one tolerance.
_ALLOWED = {order: (order + 1) * gamma for order, gamma in _GAMMA.items()}
# As in VODE, a step aims at this share of the tolerance, and at less if its order would rise.
_AIM, _AIM_OF_A_HIGHER_ORDER = 1 / 6, 1 / 10
# A change costs new factors. One that is within these ratios is put off for so many steps.
_SLIGHTLY_SHORTER, _SLIGHTLY_LONGER, _STEPS_TO_PUT_OFF = 0.9, 1.2, 3
_MOST_GROWTH, _MOST_SHRINKING, _SHRINKING_FOR_NEWTON = 10.0, 0.1, 0.25
_MOST_ATTEMPTS = 60
# Higher orders can be unstable for waves, as in a cascade with a strong recycle, and would then keep their steps short.
# The order is lowered unless each difference is below this share of the one before, as on a smooth curve.
_HIGHEST_STABLE_ORDER, _SMOOTH = 2, 0.7


class Bdf(ManySteps):
    """`factoriser` takes what `jacobian` gives. `fun` may overwrite what it returned last."""

    def __init__(
        self,
        fun: Function,
        t0: float,
        y0: Array,
        t_bound: float,
        vectorized: bool,
        *,
        jacobian: Function,
        factoriser: Factoriser,
        rtol: float,
        atol: Array,
        first_step: float,
        max_step: float = inf,
        stiffness: Function | None = None,
        **watching: Any,
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized, **watching)
        self._corrector = Corrector(fun, jacobian, factoriser, stiffness, rtol, atol)
        self._predictor = StepPredictor(self.y, fun(t0, self.y), min(first_step, max_step))
        self._max_step = max_step
        self._change(1, self._predictor.step)

    def _change(self, order: int, step: float) -> None:
        """The errors of other orders can be told only after so many equal steps."""
        self._predictor.change(order, step)
        self._steps_to_wait = order + 1

    def _advance(self) -> bool:
        predictor, corrector = self._predictor, self._corrector
        if not self._steps_to_wait:
            self._choose_order_and_step()
        elif self._steps_to_wait == 1:
            self._correction_before = corrector.correction.copy()
        corrector.begin_step(self.t, self.y, predictor.step)
        for attempt in range(_MOST_ATTEMPTS):
            end, order = self.t + predictor.step, predictor.order
            if end >= self.t_bound:
                end = self.t_bound
                self._change(order, end - self.t)
            state, slope = predictor.predict()
            size = corrector.attempt(end, state, slope, _GAMMA[order] / predictor.step, _ALLOWED[order])
            if size <= _ALLOWED[order]:
                predictor.add(corrector.correction)
                self.t, self.y, self._correction_size = end, predictor.state, size
                self._steps_to_wait -= 1
                return True
            # Failing again and again is the sign of a kink, where a high order is of no use.
            self._change(max(order - 1, 1) if attempt else order, _shrinking(size, order) * predictor.step)
        return False

    def _choose_order_and_step(self) -> None:
        predictor, order = self._predictor, self._predictor.order
        differences = self._differences()
        growths = {each: _growth(size, each, rises=each > order) for each, size in differences.items()}
        if order > _HIGHEST_STABLE_ORDER and differences[order] > _SMOOTH * differences[order - 1]:
            self._change(order - 1, min(growths[order - 1], 1.0) * predictor.step)
            return
        best = max(growths, key=growths.__getitem__)
        step = min(min(growths[best], _MOST_GROWTH) * predictor.step, self._max_step)
        if best == order and _SLIGHTLY_SHORTER < step / predictor.step < _SLIGHTLY_LONGER:
            self._steps_to_wait = _STEPS_TO_PUT_OFF
        else:
            self._change(best, step)

    def _differences(self) -> dict[int, float]:
        """What the last correction was in tolerances, and what it would have been at the neighbouring orders."""
        corrector, order = self._corrector, self._predictor.order
        differences = {order: self._correction_size}
        if order > 1:
            differences[order - 1] = corrector.norm(self._predictor.highest_difference())
        if order < HIGHEST_ORDER:
            differences[order + 1] = corrector.norm(corrector.correction - self._correction_before)
        return differences

    def _state_at(self, time: float) -> Array:
        assert time >= self.last_start, "a time was asked for that is neither a stop nor in the last step"
        return self._predictor.state_at((time - self.t) / self._predictor.step)


def _growth(correction: float, order: int, rises: bool = False) -> float:
    """Of a step with a correction of so many tolerances, for the next to have the error that is aimed at."""
    aim = _AIM_OF_A_HIGHER_ORDER if rises else _AIM
    return (aim * _ALLOWED[order] / correction) ** (1 / (order + 1)) if correction else inf


def _shrinking(correction: float, order: int) -> float:
    return _SHRINKING_FOR_NEWTON if correction == inf else max(_MOST_SHRINKING, _growth(correction, order))
