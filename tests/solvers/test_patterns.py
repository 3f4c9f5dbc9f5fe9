"""Each way to solve with a Jacobian, against dense algebra."""

import numpy as np
import pytest

from simrtd._solvers.linear.pattern import Pattern


@pytest.mark.parametrize("shifts", [[0.0], [2 + 3j, 5 + 1j]])
@pytest.mark.parametrize(("reach", "distant"), [(3, 0), (3, 2), (3, 40), (70, 0), (70, 2)])
def test_a_band_with_distant_columns_is_solved_exactly(reach, distant, shifts):
    random, size = np.random.default_rng(distant), 400
    matrix = sum(np.diag(random.uniform(-1, 1, size - abs(offset)), offset) for offset in (-reach, -1, 1, reach))
    matrix[:5, size - distant :] = random.uniform(-1, 1, (5, distant)) / max(distant, 1)
    matrix -= 6 * np.eye(size)
    rows, columns = np.nonzero(matrix)
    pattern = Pattern(rows, columns, size, 1)
    assert (pattern.inner is not None) == (distant == 2)

    solve = pattern.factor(matrix[rows, columns], np.array(shifts), np.ones(size))
    right = random.normal(size=(len(shifts), size, 3)).astype(type(shifts[0]))
    exact = np.linalg.solve(np.multiply.outer(shifts, np.eye(size)) - matrix, right)
    np.testing.assert_allclose(solve(right), exact, atol=1e-12)
    np.testing.assert_allclose(solve(right[..., 0]), exact[..., 0], atol=1e-12)
