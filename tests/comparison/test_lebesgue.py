import numpy as np
import pytest
from scipy import stats

import leja_adapters as la
from leja_adapters.comparison import lebesgue_constants


@pytest.mark.parametrize(
    ("law", "ends", "weighted"),
    [
        (stats.truncnorm(-2, 3), (-2, 3), True),
        (stats.truncnorm(0, 3), (0, 3), False),
        (stats.gumbel_r(3, 4), (-15, 250), True),
        (stats.norm(5e5, 10), (5e5 - 150, 5e5 + 150), True),
    ],
)
def test_constants_match_lagrange_polynomials_on_a_fine_grid(law, ends, weighted):
    nodes, grid = la.leja_nodes(law, 9), np.linspace(*ends, 40_001)
    expected = []
    for k in range(1, 10):
        total = 0
        for i in range(k):
            others = np.delete(nodes[:k], i)[:, None]
            ratio = np.sqrt(law.pdf(grid) / law.pdf(nodes[i])) if weighted else 1
            total += np.abs(np.prod((grid - others) / (nodes[i] - others), axis=0)) * ratio
        expected.append(total.max())
    np.testing.assert_allclose(lebesgue_constants(law, 9, weighted=weighted), expected, rtol=1e-3)


def test_a_discrete_law_is_refused():
    with pytest.raises(ValueError, match="continuous"):
        lebesgue_constants(stats.binom(9, 0.5), 3)
