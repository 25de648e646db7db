import dataclasses

import numpy as np
import pytest

import leja_adapters as la
from leja_adapters._doubts import Diagnosis, Finding


@pytest.fixture(scope="session")
def on_grid(expecting):
    """Interpolate a vectorised model on a fixed index set, whatever the refinement makes of it."""

    def fit(model, distribution, indices, **options):
        # The last terms of an exact fit are large, and no run is left to show that none follow.
        with expecting(maybe=["large_error"]):
            return la.fit(
                model,
                distribution,
                initial=indices,
                budget=len(indices),
                strategy="surplus",
                vectorized=True,
                **options,
            )

    return fit


@pytest.fixture(scope="session")
def closed_set():
    """Draw a downward-closed set by adding admissible indices at random."""

    def draw(rng, d, terms, top=6):
        unit = np.eye(d, dtype=int)
        members = [(0,) * d]
        known = set(members)
        weights = rng.dirichlet(np.full(d, 2.0))
        while len(members) < min(terms, (top + 1) ** d):
            index = members[rng.integers(len(members))] + unit[rng.choice(d, p=weights)]
            closed = all(tuple(index - unit[j]) in known for j in np.flatnonzero(index))
            if closed and index.max() <= top and tuple(index) not in known:
                members.append(tuple(index))
                known.add(tuple(index))
        return np.array(members)

    return draw


@pytest.fixture(scope="session")
def diagnosed():
    """Return the same surrogate with another diagnosis or stop reason."""

    def change(
        surrogate, *kinds, stop_reason="budget", inputs=(1,), outputs=(True, False), **fields
    ):
        data, m = surrogate._data, surrogate._data.fit.values.shape[1]
        findings = tuple(Finding(kind, inputs, np.array(outputs[:m])) for kind in kinds)
        diagnosis, fit = Diagnosis(m, findings), dataclasses.replace(data.fit, **fields)
        reason = la.StopReason(stop_reason)
        return la.LejaSurrogate(
            dataclasses.replace(data, fit=fit, diagnosis=diagnosis, stop_reason=reason)
        )

    return change
