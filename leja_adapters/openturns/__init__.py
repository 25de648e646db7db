"""Leja surrogates as OpenTURNS functions and polynomial chaos results.

Examples
--------
>>> import openturns as ot
>>> import leja_adapters.openturns as lo
>>> model = ot.SymbolicFunction(["a", "b"], ["a^2 + 3 * b"])
>>> distribution = ot.JointDistribution([ot.Normal(), ot.Uniform(0, 2)])
>>> algorithm = lo.LejaAlgorithm(model, distribution, budget=40)
>>> algorithm.run()
>>> print(f"{ot.FunctionalChaosSobolIndices(algorithm.getResult()).getSobolIndex(0):.4f}")
0.4000
"""

try:
    import openturns as _openturns  # noqa: F401
except ImportError as error:
    raise ImportError(
        "leja_adapters.openturns needs OpenTURNS. Install the extra leja_adapters[openturns]: in "
        'the checkout, run pip install ".[openturns]".'
    ) from error

from ._algorithm import LejaAlgorithm
from ._chaos import to_chaos_result
from ._function import to_function

__all__ = ["LejaAlgorithm", "to_chaos_result", "to_function"]
