import pickle
import subprocess
import sys

import openturns as ot
import pytest
from scipy import stats

import leja_adapters as la
import leja_adapters.openturns as lo


def run(script, folder):
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


READER = """
import pickle, sys
sys.modules["chaospy"] = sys.modules["numpoly"] = None
import openturns as ot

study = ot.Study("study.xml")
study.load()
function, result = ot.Function(), ot.FunctionalChaosResult()
study.fillObject("function", function)
study.fillObject("result", result)
with open("objects.pickle", "rb") as file:
    pairs = [(function, result), pickle.load(file)]
for function, result in pairs:
    x = [2.0, 3.0]
    print(function(x)[0], function.gradient(x)[0, 0], function.hessian(x)[0, 1, 0])
    print(result.getMetaModel()(x)[0], result.getMetaModel().gradient(x)[1, 0])
    print(ot.FunctionalChaosRandomVector(result).getMean()[0])
    print(result.getConditionalExpectation([0]).getMetaModel()([2.0])[0])
try:
    import leja_adapters.chaospy
except ImportError as error:
    assert "leja_adapters[chaospy]" in str(error)
else:
    raise SystemExit("imported without chaospy")
"""


def test_study_and_pickle_where_chaospy_is_missing(tmp_path):
    surrogate = la.fit(lambda x: x[0] ** 2 * x[1], [stats.expon(), ot.Gamma(4, 1)], budget=30)
    function, result = lo.to_function(surrogate), lo.to_chaos_result(surrogate)
    study = ot.Study(str(tmp_path / "study.xml"))
    study.add("function", function)
    study.add("result", result)
    study.save()
    (tmp_path / "objects.pickle").write_bytes(pickle.dumps((function, result)))
    printed = list(map(float, run(READER, tmp_path).split()))
    assert printed == pytest.approx([12, 12, 4, 12, 4, 8, 16] * 2)


CHAOSPY_USER = """
import sys
sys.modules["openturns"] = None
import chaospy
before = dict(vars(chaospy)), dict(chaospy.quadrature.INTEGRATION_COLLECTION)
import leja_adapters.chaospy as lc

dist = chaospy.Uniform(0, 3)
print(lc.E(lc.fit_leja(lambda q: q[0] ** 2, dist, budget=10), dist))
assert before == (vars(chaospy), chaospy.quadrature.INTEGRATION_COLLECTION)
try:
    import leja_adapters.openturns
except ImportError as error:
    print(error)
"""


def test_chaospy_where_openturns_is_missing(tmp_path):
    mean, message = run(CHAOSPY_USER, tmp_path).splitlines()
    assert float(mean) == pytest.approx(3)
    assert "leja_adapters[openturns]" in message
