"""Sparse multi-indices, and which of them a growing downward-closed set admits."""

from collections import defaultdict
from collections.abc import Iterable

from ._protocol import Index


def raised(index: Index, j: int) -> Index:
    """Return `index` with one more level in input `j`."""
    for place, (k, level) in enumerate(index):
        if k == j:
            return (*index[:place], (j, level + 1), *index[place + 1 :])
        if k > j:
            return (*index[:place], (j, 1), *index[place:])
    return (*index, (j, 1))


def lowered(index: Index, place: int) -> Index:
    """Return `index` with one level less in its entry number `place`."""
    j, level = index[place]
    middle = ((j, level - 1),) if level > 1 else ()
    return index[:place] + middle + index[place + 1 :]


def degree(index: Index) -> int:
    """Return the total degree."""
    return sum(level for _, level in index)


class Frontier:
    """Names the indices that become admissible as a downward-closed set grows.

    The first interactions e_a + e_b number d^2 / 2, so they come only for inputs that were
    passed to `pair`.
    """

    def __init__(self, inputs: Iterable[int]) -> None:
        self._inputs = list(inputs)
        self._onward: defaultdict[Index, set[int]] = defaultdict(set)
        self.paired: list[int] = []

    def add(self, index: Index) -> list[Index]:
        """Take `index` into the set, and return the indices whose last parent it is."""
        if not index:
            return [((j, 1),) for j in self._inputs]
        onward = []
        for place, (j, _) in enumerate(index):
            onward.append(self._onward[lowered(index, place)])
            onward[-1].add(j)
        if degree(index) == 1:
            return [raised(index, index[0][0])]
        return [raised(index, j) for j in sorted(set.intersection(*onward))]

    def pair(self, j: int) -> list[Index]:
        """Return the first interactions of input `j` with the inputs paired before it."""
        pairs = [raised(((k, 1),), j) for k in self.paired]
        self.paired.append(j)
        return pairs
