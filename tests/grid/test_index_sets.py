import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import leja_adapters as la
from leja_adapters._polynomial import apply_upper, as_index_set


@given(st.integers(1, 4), st.integers(0, 4))
def test_sets_equal_a_naive_enumeration(d, level):
    box = list(itertools.product(range(level + 1), repeat=d))
    assert sorted(map(tuple, la.tensor_product(d, level).tolist())) == box
    simplex = [index for index in box if sum(index) <= level]
    assert sorted(map(tuple, la.total_degree(d, level).tolist())) == simplex


def test_many_inputs_at_a_low_level():
    assert la.total_degree(1000, 1).shape == (1001, 1000)
    assert la.tensor_product(1000, 0).shape == (1, 1000)


@pytest.mark.parametrize(
    ("make", "d", "level"),
    [(la.tensor_product, 40, 5), (la.total_degree, 100, 10), (la.tensor_product, 10_000, 500)],
)
def test_huge_sets_are_refused(make, d, level):
    with pytest.raises(ValueError, match="past the limit"):
        make(d, level)


@pytest.mark.parametrize(
    ("d", "level", "words"), [(0, 1, "d must"), (2, -1, "level must"), (2, 1.5, "whole number")]
)
def test_bad_sizes_are_named(d, level, words):
    with pytest.raises(ValueError, match=words):
        la.total_degree(d, level)


@pytest.mark.parametrize(
    ("initial", "words"),
    [
        ([[0, 0], [1, 0], [1, 1]], r"not downward closed: it holds \[1, 1\] but not \[0, 1\]"),
        ([[1, 0]], "not downward closed"),
        ([[0, 0], [-1, 0]], "whole levels"),
        ([[0, 0], [0.5, 0]], "whole levels"),
        ([[0, 1, 0], [0, 0, 1]], "transposed"),
        ([[0, 0], [1]], "unequal length"),
        (np.zeros((0, 2)), "shape"),
    ],
)
def test_bad_initial_sets_are_named(initial, words):
    with pytest.raises(ValueError, match=words):
        la.LejaStudy([stats.norm()] * 2, initial=initial)


def test_initial_sets_may_be_shuffled_and_repeated():
    indices = as_index_set([[1, 1], [0, 1], [0, 0], [1, 0], [0, 1]], 2)
    assert indices.tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]


@given(st.integers(1, 3), st.integers(0, 4), st.integers(0, 100))
def test_triangular_maps_equal_the_dense_product(d, level, seed):
    rng = np.random.default_rng(seed)
    indices = la.total_degree(d, level)
    matrices = [np.triu(rng.normal(size=(level + 1, level + 1))) for _ in range(d)]
    for matrix in matrices:
        matrix[0, 0] = 1
    dense = np.prod([m[np.ix_(k, k)] for m, k in zip(matrices, indices.T, strict=True)], axis=0)
    array = rng.normal(size=(len(indices), 2))
    np.testing.assert_allclose(apply_upper(indices, matrices, array), dense @ array, atol=1e-12)
