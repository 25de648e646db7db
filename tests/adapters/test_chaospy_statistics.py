import pickle

import chaospy
import numpy as np
import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc

JOINT = chaospy.J(chaospy.Normal(1, 0.5), chaospy.Uniform(0, 2))
Q0, Q1 = chaospy.variable(2)
POLYNOMIALS = {
    "scalar": Q0**2 * Q1 + Q1,
    "vector": chaospy.polynomial([Q0 * Q1, Q0**2 - Q1, Q1 + 3]),
    "matrix": chaospy.polynomial([[Q0 * Q1, Q0, Q1**2], [Q0 - Q1, Q0 * Q1 + Q0, Q1]]),
}
EXACT = ["E", "Var", "Std", "Cov", "Corr", "Skew", "Kurt", "Sens_m", "Sens_m2", "Sens_t"]


def approximate(polynomial, dist=JOINT):
    indices = la.total_degree(2, 4)
    return lc.fit_leja(lambda q: polynomial(*q), dist, 15, initial=indices, strategy="surplus")


@pytest.fixture(scope="module", params=POLYNOMIALS)
def pair(request):
    return approximate(POLYNOMIALS[request.param]), POLYNOMIALS[request.param]


@pytest.fixture(scope="module")
def approx():
    return approximate(POLYNOMIALS["vector"])


def assert_alike(ours, theirs, atol=1e-10):
    assert np.shape(ours) == np.shape(theirs)
    np.testing.assert_allclose(ours, theirs, atol=atol)


@pytest.mark.parametrize("name", EXACT)
def test_statistic_equals_chaospys(pair, name):
    approx, polynomial = pair
    assert_alike(getattr(lc, name)(approx, JOINT), getattr(chaospy, name)(polynomial, JOINT))


@pytest.mark.parametrize("name", EXACT)
def test_polynomials_are_passed_on(name):
    dist = chaospy.Gamma(2)
    assert_alike(getattr(lc, name)(Q0**2, dist), getattr(chaospy, name)(Q0**2, dist), atol=0)


def test_other_arguments_are_passed_on():
    assert_alike(lc.E(JOINT), [1, 1])
    assert_alike(lc.Kurt(Q0, JOINT, False), 3)
    options = {"sample": 99, "rule": "sobol"}
    assert_alike(lc.Perc(Q1, 30, JOINT, **options), chaospy.Perc(Q1, 30, JOINT, **options))
    assert lc.QoI_Dist(Q1, JOINT, **options).mom(1) == pytest.approx(1, abs=0.02)


def test_pearson_kurtosis(approx):
    assert_alike(lc.Kurt(approx, JOINT, False), lc.Kurt(approx, JOINT) + 3)


@pytest.mark.parametrize("q", [30, [[10, 50], [70, 90]]])
@pytest.mark.parametrize("options", [{"sample": 4096}, {"rule": "halton"}])
def test_percentiles(pair, q, options):
    approx, polynomial = pair
    theirs = chaospy.Perc(polynomial, q, JOINT, rule="halton")
    assert_alike(lc.Perc(approx, q, JOINT, **options), theirs, atol=0.02)


def test_output_distribution(pair):
    approx, polynomial = pair
    options = {"sample": 300, "rule": "sobol"}
    ours = lc.QoI_Dist(approx.surrogate if not approx.shape else approx[..., 0], JOINT, **options)
    theirs = chaospy.QoI_Dist(polynomial[..., 0] if approx.shape else polynomial, JOINT, **options)
    x = np.ones((len(theirs), 1))
    assert_alike(ours.pdf(x), theirs.pdf(x), atol=1e-5)


def test_sampling_leaves_the_global_generator_alone(approx):
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    assert lc.QoI_Dist(approx[2], JOINT).mom(1) == pytest.approx(4, abs=1e-3)
    assert lc.Perc(approx, 50, JOINT, rule="random")[0, 2] == pytest.approx(4, abs=0.05)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_constant_outputs_follow_chaospy():
    polynomial = chaospy.polynomial([2.0, Q0 * Q1])
    approx = approximate(polynomial)
    for name in ("Sens_m", "Sens_t", "Sens_m2"):
        assert_alike(getattr(lc, name)(approx, JOINT), getattr(chaospy, name)(polynomial, JOINT))
    assert_alike(lc.Corr(approx), [[0, 0], [0, 1]])
    with pytest.raises(ValueError, match="Output 0 is constant"):
        lc.QoI_Dist(approx, JOINT)


@pytest.mark.parametrize("name", [*EXACT, "Perc", "QoI_Dist", "E_cond", "Spearman"])
def test_chaospys_own_statistics_name_the_remedy(pair, name):
    arguments = {"Perc": [50, JOINT], "E_cond": [[1, 0], JOINT]}.get(name, [JOINT])
    with pytest.raises(TypeError, match=r"leja_adapters\.chaospy"):
        getattr(chaospy, name)(pair[0], *arguments)


def test_other_ways_into_chaospy_name_the_remedy(pair):
    approx = pair[0]
    for call in (
        lambda: chaospy.E(approx),
        lambda: chaospy.E([approx, approx], JOINT),
        lambda: chaospy.E(Q0 * approx, JOINT),
        lambda: approx * approx,
        lambda: approx**2,
        lambda: approx.round(2),
    ):
        with pytest.raises((TypeError, AttributeError), match=r"leja_adapters\.chaospy"):
            call()


def test_the_same_law_from_any_library_or_a_file(tmp_path):
    approx = approximate(Q0 * Q1, [stats.norm(1, 0.5), ot.Uniform(0, 2)])
    approx.surrogate.save(tmp_path / "approx.leja")
    for copy in (approx, lc.wrap(la.load(tmp_path / "approx.leja"))):
        assert_alike(lc.Var(copy, JOINT), 1.25 * 4 / 3 - 1)


def test_bad_arguments(approx):
    with pytest.raises(ValueError, match=r"law of input 'x1' differs.*Fit again"):
        lc.E(approx, chaospy.J(JOINT[0], chaospy.Uniform(0, 2.001)))
    with pytest.raises(ValueError, match="1 inputs instead of 2"):
        lc.Sens_t(approx, JOINT[0])
    with pytest.raises(ValueError, match="percentage from 0 to 100, got 101"):
        lc.Perc(approx, [5, 101], JOINT)
    with pytest.raises(TypeError, match=r"Call Perc\(poly, q, dist\)"):
        lc.Perc(approx, JOINT, 50)
    with pytest.raises(TypeError, match="fit_leja first"):
        lc.E(np.sin, JOINT)


def test_dependent_inputs():
    joint = chaospy.MvNormal([1, 2], [[1, 0.5], [0.5, 1]])
    approx = approximate(Q0 + Q1, joint)
    assert_alike(lc.Var(approx, joint), 3)
    with pytest.warns(la.DistributionWarning, match="Rosenblatt"):
        assert_alike(lc.Sens_m(approx, joint), [0.75, 0.25])


def test_complex_outputs():
    approx = lc.fit_leja(lambda q: q[0] + 2j * q[1], JOINT, budget=20)
    assert_alike(lc.E(approx, JOINT), 1 + 2j)
    assert_alike(lc.Var(approx, JOINT), 0.25 + 4 / 3)
    assert_alike(lc.Sens_m(approx.real, JOINT), [1, 0])
    assert_alike(lc.Kurt(approx.imag, JOINT), -1.2)
    with pytest.raises(TypeError, match=r"approx\.real"):
        lc.Perc(approx, 50, JOINT)
