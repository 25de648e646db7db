"""Write the pickle of format 2 that names classes by their module: a standard polynomial's law.

It is never written again, since later releases pickle that law under a fixed name.
"""

import lzma
import pickle
from pathlib import Path

from scipy import stats

import leja_adapters as la
import leja_adapters.chaospy as lc

if __name__ == "__main__":
    surrogate = la.fit(lambda x: x[0] * x[1], [stats.uniform(0, 6), stats.binom(4, 0.5)], budget=20)
    pair = pickle.dumps(lc.to_standard_polynomial(surrogate), 4)
    Path(__file__).with_name("standard_law.pickle.xz").write_bytes(lzma.compress(pair))
