"""Noise is told from detail by the scatter on short lines."""

import numpy as np
import pytest
from scipy import stats

LAWS = [stats.uniform(-1, 2)] * 2


def smooth(t):
    return np.exp(0.5 * t[0] + 0.2 * t[1])


@pytest.mark.parametrize("level", [1e-9, 1e-5, 1e-2])
def test_the_level_of_noise_is_measured_without_bias(level, refine):
    found = []
    for rng in map(np.random.default_rng, range(6)):
        search = refine(lambda t, rng=rng: smooth(t) + level * rng.normal(), LAWS, 150)
        noise = search.evidence().noise
        assert noise.is_loud[0]
        found.append(noise.pooled[0] / level)
    assert 0.4 < min(found) <= max(found) < 2
    assert stats.gmean(found) == pytest.approx(1, abs=0.25)


def test_rounding_has_the_noise_of_a_uniform_law(refine):
    noise = refine(lambda t: np.round(smooth(t), 4), LAWS, 150).evidence().noise
    assert noise.pooled[0] == pytest.approx(1e-4 / 12**0.5, rel=0.5)


@pytest.mark.parametrize(
    "model",
    [
        lambda t: abs(t[0] + t[1] - 0.3),
        lambda t: 1.0 * (t.sum() > 0.2),
        lambda t: np.sin(9 * t.sum()),
    ],
)
def test_unresolved_detail_is_no_noise(model, refine):
    search = refine(model, LAWS, 120, initial=np.argwhere(np.ones((9, 9))))
    assert not search.evidence().noise.level.any()


def test_a_smooth_model_pays_for_no_line(refine):
    assert refine(smooth, LAWS, 80).runs.of("noise") == []


def test_each_output_has_its_own_noise(refine):
    rng = np.random.default_rng(0)
    search = refine(lambda t: smooth(t) + np.array([0, 1e-4]) * rng.normal(), LAWS, 150)
    assert search.evidence().noise.is_loud.tolist() == [False, True]
