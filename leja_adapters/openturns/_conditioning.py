"""Conditional expectations of an orthonormal expansion in Rosenblatt variables."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from .._arrays import Floats, Integers
from .._inputs import Block, GaussianBlock, JointLaw, LibraryBlock, cholesky
from .._pickling import Picklable
from .._wording import name_inputs


class Chaos(NamedTuple):
    """An expansion under `law`, with the constant term first and real `coefficients`."""

    law: JointLaw
    indices: Integers
    coefficients: Floats


def condition(chaos: Chaos, given: Sequence[int]) -> Chaos:
    """Return the expectation given some inputs, as an expansion in those, in that order."""
    law, indices, coefficients = chaos
    place = {j: k for k, j in enumerate(given)}
    variables, blocks = [law.variables[j] for j in given], []
    for block in law.blocks:
        known = [k for k, j in enumerate(block.inputs) if j in place]
        inputs = [place[block.inputs[k]] for k in known]
        marginals = [block.marginals[k] for k in known] if block.marginals else []
        leading = known == list(range(len(known)))
        part: Block
        if isinstance(block, GaussianBlock) and known:
            rows = block.factor[known]
            part = GaussianBlock(inputs, marginals, cholesky(rows @ rows.T))
            if not leading:
                rotation = linalg.solve_triangular(part.factor, rows, lower=True)
                targets = [block.inputs[k] for k in known]
                indices, coefficients = _rotate(
                    indices, coefficients, block.inputs, targets, rotation
                )
        elif not leading:
            missing = [j for j in block.inputs[: known[-1]] if j not in place]
            raise ValueError(
                f"To condition on {name_inputs(law.names, [block.inputs[known[-1]]])}, condition "
                f"on {name_inputs(law.names, missing)} too. Unless their copula is normal, "
                "dependent inputs can be given only in the order of their Rosenblatt map."
            )
        else:
            part = LibraryBlock(inputs, marginals, _Leading(block))
        if len(known) == 1 and marginals:
            variables[inputs[0]] = marginals[0]
        elif known:
            blocks.append(part)
    kept = indices[:, given].sum(axis=1) == indices.sum(axis=1)
    reduced = JointLaw(variables, [law.names[j] for j in given], blocks)
    return Chaos(reduced, indices[kept][:, given], coefficients[kept])


class _Leading(Picklable, name="openturns.Leading"):
    """The Rosenblatt map of the first inputs of a block, which the later ones do not enter."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def _to_pickle(self) -> tuple[Any, ...]:
        block: Any = self.block
        return block.inputs, JointLaw(block.marginals, [""] * len(block.marginals)), block.transport

    @classmethod
    def _from_pickle(cls, state: Any) -> "_Leading":
        return cls(LibraryBlock(state[0], state[1].variables, state[2]))

    def _padded(self, points: Floats, filler: Floats) -> Floats:
        result = np.tile(filler, (len(points), 1))
        result[:, : points.shape[1]] = points
        return result

    def forward(self, w: Floats) -> Floats:
        centre = self.block.couple(np.zeros((1, len(self.block.inputs))))
        return self.block.decouple(self._padded(w, centre))[:, : w.shape[1]]

    def inverse(self, z: Floats) -> Floats:
        centre = np.zeros(len(self.block.inputs))
        return self.block.couple(self._padded(z, centre))[:, : z.shape[1]]


def _rotate(
    indices: Integers,
    coefficients: Floats,
    columns: Sequence[int],
    targets: Sequence[int],
    rotation: Floats,
) -> tuple[Integers, Floats]:
    """Condition the Hermite variables z of `columns` on u = rotation @ z, put in `targets`.

    As u is standard normal too, E[He_a(z) | u] is found by expanding the monomial z^a with
    z = rotation.T @ u, and reading each monomial u^b as He_b(u).
    """
    powers: dict[tuple[int, ...], dict[tuple[int, ...], float]] = {
        (0,) * len(columns): {(0,) * len(targets): 1.0}
    }

    def expand(a: tuple[int, ...]) -> dict[tuple[int, ...], float]:
        """Return the image of the normalised He_a in the normalised He_b."""
        if a not in powers:
            j = int(np.flatnonzero(a)[0])
            image: dict[tuple[int, ...], float] = defaultdict(float)
            for b, weight in expand(_step(a, j, -1)).items():
                for k in np.flatnonzero(rotation[:, j]).tolist():
                    image[_step(b, k, 1)] += weight * rotation[k, j] * math.sqrt((b[k] + 1) / a[j])
            powers[a] = image
        return powers[a]

    terms: dict[tuple[int, ...], Any] = defaultdict(float)
    for index, coefficient in zip(indices, coefficients, strict=True):
        for b, weight in expand(tuple(index[columns].tolist())).items():
            moved = index.copy()
            moved[columns], moved[targets] = 0, b
            terms[tuple(moved.tolist())] += weight * coefficient
    return np.array(list(terms)), np.array(list(terms.values()))


def _step(index: tuple[int, ...], j: int, change: int) -> tuple[int, ...]:
    return (*index[:j], index[j] + change, *index[j + 1 :])
