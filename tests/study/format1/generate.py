"""Write the files of format 1 that every later release must read, and what they must give.

Once a release has been made with them, they are never written again.
"""

import json
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

import leja_adapters as la


def model(x):
    if x[0] == 1:
        raise RuntimeError("diverged")
    return [np.exp(x[0]) + np.log(x[1]) * x[2], 1j * x[3] * x[0]]


def main():
    warnings.simplefilter("ignore", la.LejaWarning)
    # The stored traceback should not hold the path of whoever ran this.
    model.__code__ = model.__code__.replace(co_filename="model.py")
    folder = Path(__file__).parent
    (folder / "checkpoint.leja").unlink(missing_ok=True)
    inputs = [stats.uniform(), stats.lognorm(1), stats.binom(2, 0.5), 1.5]
    study = la.LejaStudy(inputs, output_weights=[1, 2], checkpoint=folder / "checkpoint.leja")
    study.run(model, budget=30, rtol=1e-9)
    pending = study.ask()
    surrogate = study.surrogate()
    study.save(folder / "study.leja")
    surrogate.save(folder / "surrogate.leja")
    expected = {
        "points": np.vstack([surrogate.nodes, surrogate.check_points]).tolist(),
        "failed": [failure.point.tolist() for failure in surrogate.failures],
        "pending": pending.tolist(),
        "variance": surrogate.variance().tolist(),
    }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
