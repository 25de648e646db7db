"""Gradient and Hessian of the interpolant in the standardised variables.

The derivative of a term in one of its inputs is the derivative of that factor times the rest of
the term, and the rest is itself a term, since the set is downward closed. So one table of the
basis serves all derivatives, and nothing is divided by a factor, which would fail at the nodes.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from .._arrays import Floats, Integers, Values, blocks
from ._evaluation import Evaluator, packed


class Differentiator:
    """First and second derivatives of what `evaluator` evaluates."""

    def __init__(self, evaluator: Evaluator, dimension: int) -> None:
        self._evaluator, self._d = evaluator, dimension

    def gradient(self, t: Floats) -> Values:
        """Return ``(n, m, d)``."""
        return self._evaluate(t, self._first, 1)

    def hessian(self, t: Floats) -> Values:
        """Return ``(n, m, d, d)``."""
        upper = self._evaluate(t, self._second, 2).reshape(len(t), -1, self._d, self._d)
        return upper + upper.swapaxes(2, 3)

    @cached_property
    def _first(self) -> "_Sums":
        factors = self._evaluator.factors
        terms, slots = np.nonzero(factors.words)
        numbers = factors.words[terms, slots]
        rests = self._rests(terms, slots)
        return _Sums(
            factors.inputs[numbers], terms, rests, [factors.count + numbers], self._weights
        )

    @cached_property
    def _second(self) -> "_Sums":
        factors = self._evaluator.factors
        words, count = factors.words, factors.count
        earlier, later = np.triu_indices(words.shape[1])
        terms, pairs = np.nonzero(words[:, later])
        earlier, later = earlier[pairs], later[pairs]
        a, b = words[terms, earlier], words[terms, later]
        # A factor paired with itself stands for its second derivative, times l_0.
        chosen = [np.where(a == b, 2 * count + a, count + a), np.where(a == b, 0, count + b)]
        targets = factors.inputs[a] * self._d + factors.inputs[b]
        return _Sums(targets, terms, self._rests(terms, earlier, later), chosen, self._weights)

    @property
    def _weights(self) -> Floats:
        return self._evaluator.surpluses

    def _rests(self, terms: Integers, *slots: Integers) -> Integers:
        words = self._evaluator.factors.words[terms]
        for slot in slots:
            words[np.arange(len(terms)), slot] = 0
        return self._evaluator.products.find(packed(words))

    def _evaluate(self, t: Floats, sums: "_Sums", order: int) -> Values:
        factors, products = self._evaluator.factors, self._evaluator.products
        dtype, width = self._evaluator.dtype, self._weights.shape[1]
        result = np.zeros((len(t), width * 8 // dtype.itemsize, self._d**order), dtype=dtype)
        if not sums.count:
            return result
        size = max(2**18 // sums.count, min(max(16, width), 2**22 // sums.count))
        for block in blocks(len(t), size):
            n = block.stop - block.start
            derivatives = factors.derivatives(t[block], order)
            if order == 2:
                derivatives[2] /= 2  # adding the transpose doubles the diagonal
            table = np.empty((products.count, n))
            table[: factors.count] = derivatives[0]
            products.fill(table)
            values = sums(table, derivatives.reshape(-1, n))
            result[block, :, sums.targets] = values.view(dtype).transpose(1, 2, 0)
        return result


class _Sums:
    """The sum of surplus times rest times differentiated factors for each target."""

    def __init__(
        self,
        targets: Integers,
        terms: Integers,
        rests: Integers,
        chosen: list[Integers],
        surpluses: Floats,
    ) -> None:
        order = np.argsort(targets, kind="stable")
        self.count = len(order)
        self.targets, starts = np.unique(targets[order], return_index=True)
        self._bounds = np.append(starts, self.count)
        self._terms, self._rests = terms[order], rests[order]
        self._chosen = [rows[order] for rows in chosen]
        self._surpluses = surpluses
        # Few outputs: one sparse product each. Many: one dense product for each target.
        shape, width = (len(self.targets), self.count), surpluses.shape[1]
        self._matrices = [
            sparse.csr_array((column[self._terms], np.arange(self.count), self._bounds), shape)
            for column in (surpluses.T if width <= 4 and self.count else ())
        ]

    def __call__(self, table: Floats, derivatives: Floats) -> Floats:
        """Return ``(targets, n, width)``."""
        entries = table.take(self._rests, axis=0)
        for rows in self._chosen:
            entries *= derivatives.take(rows, axis=0)
        out = np.empty((len(self.targets), table.shape[1], self._surpluses.shape[1]))
        for column, matrix in enumerate(self._matrices):
            out[:, :, column] = matrix @ entries
        if not self._matrices:
            for target, start, stop in zip(out, self._bounds, self._bounds[1:], strict=False):
                weights = self._surpluses.take(self._terms[start:stop], axis=0)
                np.matmul(entries[start:stop].T, weights, out=target)
        return out
