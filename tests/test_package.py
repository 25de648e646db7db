"""The package as a whole: its layers, what importing it does, and its limits."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import leja_adapters as la

PACKAGE = Path(la.__file__).parent
LAYERS = [
    "_version",
    "_types",
    "_limits",
    "_warnings",
    "_storage",
    "_inputs",
    "_rules",
    "_grid",
    "_surrogate",
    "_study",
    "chaospy",
    "openturns",
    "plotting",
    "comparison",
]


def runtime_imports(tree):
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.ImportFrom):
            yield node
        elif not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
            yield from runtime_imports(node)


def test_imports_point_one_way():
    upward = []
    for path in PACKAGE.glob("*/*.py"):
        for node in runtime_imports(ast.parse(path.read_text(encoding="utf-8"))):
            targets = [node.module] if node.module else [alias.name for alias in node.names]
            for target in targets if node.level == 2 else ():
                if LAYERS.index(target.split(".")[0]) > LAYERS.index(path.parent.name):
                    upward.append((path.name, target))
    assert upward == []


def test_the_main_job_needs_no_extra_and_changes_no_global_state(tmp_path):
    script = """
import logging, sys
import numpy as np, scipy.stats

for extra in ("chaospy", "openturns", "sklearn", "matplotlib", "dask", "distributed"):
    sys.modules[extra] = None

def state():
    return np.geterr(), np.get_printoptions(), np.random.get_state()[2], logging.root.handlers[:]

before = state()
import leja_adapters as la
from leja_adapters.comparison import borehole

print(la.fit(borehole.model, borehole.inputs, budget=100))
assert state() == before
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert "73.3" in done.stdout


@pytest.mark.parametrize(
    "too_large",
    [
        lambda: la.tensor_product(40, 5),
        lambda: la.total_degree(2, 501),
        lambda: la.leja_nodes(stats.uniform(), 502),
        lambda: la.LejaStudy([stats.norm()] * 10_001),
        lambda: la.fit(np.sum, stats.norm(), budget=1_000_001),
        lambda: la.fit(lambda x: np.zeros(1_000_001), stats.norm(), budget=5),
    ],
)
def test_work_past_a_limit_is_refused(too_large):
    with pytest.raises(ValueError, match=r"limit|at most"):
        too_large()
