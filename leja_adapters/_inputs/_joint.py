"""The joint law of all inputs, and the maps between physical points and standardised ones."""

import copy
import pickle
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from scipy import special

from .._arrays import Floats, Values
from .._arrays import blocks as chunks
from .._laws import NORMAL, Reader, Transport, Variable, Writer
from .._pickling import Picklable
from .._schema import Schema, match_names
from .._storage import Record, pack, unpack
from ._blocks import Block, GaussianBlock, LibraryBlock, cholesky, probe_points

_CHUNK = 16_384
"""So many values are mapped at a time, so that the temporary arrays stay in the cache."""
_SAME = 1e-6
"""Laws whose quantiles agree to this share of their spread are the same."""


class JointLaw(Picklable, name="JointLaw"):
    """Independent standardised variables t, and their map to the physical inputs x. Immutable."""

    def __init__(
        self,
        variables: Sequence[Variable],
        names: Sequence[str],
        blocks: Sequence[Block] = (),
        source: object = None,
    ) -> None:
        self.variables, self.names, self.blocks = tuple(variables), tuple(names), tuple(blocks)
        self.source = source
        self.dimension = len(self.variables)
        self.dependent_blocks = tuple(tuple(block.inputs) for block in self.blocks)
        self.categories = {j: v.labels for j, v in enumerate(self.variables) if v.labels}
        self.schema = Schema(self.names, categories=self.categories, source=None)
        """The names and categories of the inputs, by which points are read."""

    def without_source(self) -> "JointLaw":
        """Return the law without the user's object, which is large and may be another library's."""
        return JointLaw(self.variables, self.names, self.blocks)

    def in_order_of(self, names: Sequence[str]) -> "JointLaw":
        """Return the law with its inputs in the order of `names`, as far as it has those."""
        if len(names) != self.dimension:
            return self
        order = match_names(self.names, names, "field", "distribution", "inputs")
        if order is None:
            return self
        places = dict(zip(order.tolist(), range(self.dimension), strict=True))
        blocks = [moved_block(block, places) for block in self.blocks]
        return JointLaw([self.variables[j] for j in order], names, blocks)

    def _to_pickle(self) -> Any:
        maps = [getattr(block, "transport", None) for block in self.blocks]
        state = pack([Record("law", *self.to_state())]), maps, self._pickled_source
        return *state, _pickled(self.categories)

    @classmethod
    def _from_pickle(cls, state: Any) -> "JointLaw":
        packed, maps, source, *categories = state
        (record,) = unpack(packed)
        law = cls.from_state(record.data, record.arrays, maps=maps)
        variables = law.variables
        with suppress(Exception):  # Where the labels' class is unknown, they are plain strings.
            variables = _with_labels(variables, pickle.loads(categories[0]))
        return law_with_source(variables, law.names, law.blocks, source)

    @cached_property
    def _pickled_source(self) -> bytes | None:
        return _pickled(self.source)

    @cached_property
    def _affine(self) -> Floats:
        """Return the shift, the scale and the bounds of t and of x, each ``(d,)``."""
        rows = [
            (v.shift, v.scale, v.measure.lower, v.measure.upper, v.lower, v.upper)
            for v in self.variables
        ]
        return np.array(rows).T.copy()

    @cached_property
    def _mapped(self) -> list[int]:
        """List the independent inputs for which shifting and scaling is not all."""
        return [j for j, v in enumerate(self.variables) if v.kind not in ("physical", "rosenblatt")]

    def _label(self, j: int) -> str:
        return f"input {self.names[j]!r}"

    def to_physical(self, t: Floats) -> Floats:
        """Map ``(n, d)`` standardised points to physical ones."""
        shift, scale, low, high, lower, upper = self._affine
        x = t * scale
        x += shift
        np.clip(x, lower, upper, out=x)
        np.copyto(x, lower, where=t <= low)
        np.copyto(x, upper, where=t >= high)
        for rows in chunks(len(t), _CHUNK):
            for j in self._mapped:
                x[rows, j] = self.variables[j].to_physical(t[rows, j])
            for block in self.blocks:
                x[rows, block.inputs] = block.to_physical(t[rows, block.inputs])
        return x

    def to_standard(self, x: Floats) -> Floats:
        """Map ``(n, d)`` physical points to standardised ones, or name the input at fault."""
        with np.errstate(over="ignore"):
            t = x - self._affine[0]
            t /= self._affine[1]
        for rows in chunks(len(x), _CHUNK):
            for j in self._mapped:
                t[rows, j] = self.variables[j].to_standard(x[rows, j], self._label(j))
            for block in self.blocks:
                labels = [self._label(j) for j in block.inputs]
                t[rows, block.inputs] = block.to_standard(x[rows, block.inputs], labels)
        if not np.isfinite(t).all():
            j = int(np.argwhere(~np.isfinite(t))[0, 1])
            self.variables[j].to_standard(x[:, j], self._label(j))
        return t

    def from_uniform(self, u: Floats) -> Floats:
        """Map ``(n, d)`` points of the unit cube to standardised points with this law."""
        return self.from_normal(special.ndtri(np.clip(u.T, 1e-16, 1 - 1e-16, order="C")))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw ``(n, d)`` standardised points."""
        return self.from_normal(rng.standard_normal((self.dimension, n)))

    @cached_property
    def _by_measure(self) -> list[list[int]]:
        groups: dict[int, list[int]] = {}
        for j, variable in enumerate(self.variables):
            if variable.measure is not NORMAL:
                groups.setdefault(id(variable.measure), []).append(j)
        return list(groups.values())

    def from_normal(self, z: Floats) -> Floats:
        """Map ``(d, n)`` standard normal values in place, and return them as rows."""
        n = z.shape[1]
        for group in self._by_measure:
            measure = self.variables[group[0]].measure
            for some in chunks(len(group), _CHUNK // max(n, 1)):
                for columns in chunks(n, _CHUNK):
                    z[group[some], columns] = measure.from_normal(z[group[some], columns])
        return z.T

    def _derivatives(self, x: Floats, t: Floats) -> tuple[Floats, Floats]:
        """Return dt/dx and d2t/dx2 of the independent inputs; 1 and 0 for the others."""
        first, second = np.empty(x.shape), np.zeros(x.shape)
        first[:] = 1 / self._affine[1]
        for j in self._mapped:
            first[:, j], second[:, j] = self.variables[j].derivatives(x[:, j], t[:, j])
        first[:, list(self.categories)] = 0.0  # Nothing lies between two categories.
        return first, second

    def pull_gradient(self, x: Floats, t: Floats, g: Values) -> Values:
        """Turn the ``(n, m, d)`` gradient by t into the gradient by x."""
        result = g * self._derivatives(x, t)[0][:, None]
        for block in self.blocks:
            own = block.inputs
            result[..., own] = (
                g[..., own] @ block.derivatives(x[:, own], t[:, own], second=False)[0]
            )
        return result

    def pull_hessian(self, x: Floats, t: Floats, g: Values, h: Values) -> Values:
        """Turn the gradient and the ``(n, m, d, d)`` Hessian by t into the Hessian by x."""
        first, second = self._derivatives(x, t)
        result = h * first[:, None, :, None] * first[:, None, None, :]
        diagonal = np.arange(self.dimension)
        result[..., diagonal, diagonal] += g * second[:, None]
        for block in self.blocks:
            own = np.array(block.inputs)
            jacobian, curvature = block.derivatives(x[:, own], t[:, own], second=True)
            result[..., own] = result[..., own] @ jacobian[:, None]
            result[..., own, :] = jacobian.transpose(0, 2, 1)[:, None] @ result[..., own, :]
            if curvature is not None:
                result[..., own[:, None], own] += np.einsum(
                    "nma,nabc->nmbc", g[..., own], curvature
                )
        return result

    def to_state(self) -> tuple[dict[str, Any], dict[str, Floats]]:
        """Return JSON data and arrays from which `from_state` rebuilds this law exactly."""
        writer = Writer()
        variables = [writer.add(variable) for variable in self.variables]
        blocks = []
        for block in self.blocks:
            record = {"inputs": block.inputs, "marginals": [writer.add(v) for v in block.marginals]}
            if isinstance(block, GaussianBlock):
                record["factor"] = writer.numbers(block.factor)
            else:
                record["probe"] = writer.numbers(block.to_physical(probe_points(len(block.inputs))))
            blocks.append(record)
        data = {"names": list(self.names), "variables": variables, "blocks": blocks}
        return {**data, "records": writer.records}, {"numbers": writer.array()}

    @classmethod
    def from_state(
        cls,
        data: Mapping[str, Any],
        arrays: Mapping[str, Any],
        given: "JointLaw | None" = None,
        maps: Sequence[Transport | None] = (),
        *,
        may_differ: bool = False,
    ) -> "JointLaw":
        """Rebuild a stored law, and check that the `given` one, if any, is the same.

        A block that needs its library's map gets that from `maps`, or else from `given`. The
        order of the inputs and of their categories is the stored one. If the inputs `may_differ`,
        as after `given` or `under`, a law with more or fewer of them serves for its maps alone.
        """
        listed = given
        try:
            given = given and given.in_order_of(data["names"])
            reader = Reader(data["records"], arrays["numbers"])
            variables, names = [reader.items[k] for k in data["variables"]], list(data["names"])
            if len(names) != len(variables) or not all(isinstance(v, Variable) for v in variables):
                raise TypeError("the variables do not match the names")
            pairs = zip_longest(data["blocks"], maps)
            blocks = [_stored_block(record, reader, names, link or given) for record, link in pairs]
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(f"The stored distribution is damaged: {error!r}.") from error
        law = cls(variables, names, blocks)
        if given is None or listed is None:
            return law
        is_for_maps = any(isinstance(block, LibraryBlock) for block in blocks)
        if may_differ and is_for_maps and given.dimension != law.dimension:
            return law
        if difference := law.difference(given, in_any_order=True):
            raise ValueError(f"distribution is not the one that was stored: {difference}.")
        source = given.source if given.categories == law.categories else None
        law = cls(_with_labels(variables, given.categories), names, blocks, source)
        other_order = listed.schema.other_order if given is listed else listed.names
        law.schema = replace(law.schema, other_order=other_order)
        return law

    def difference(self, other: "JointLaw", *, in_any_order: bool = False) -> str | None:
        """Return None if `other` is the same law, else a phrase that says where it differs.

        Unless it may be `in_any_order`, a normal copula must condition its inputs in the same one.
        """
        if other.dimension != self.dimension:
            return f"it has {other.dimension} inputs instead of {self.dimension}"
        compared = set()
        for j, (a, b) in enumerate(zip(self.variables, other.variables, strict=True)):
            if (a.kind == "rosenblatt") != (b.kind == "rosenblatt"):
                return f"{self._label(j)} depends on other inputs in only one of the two"
            if a is not b and a.kind != "rosenblatt" and (id(a), id(b)) not in compared:
                compared.add((id(a), id(b)))
                if not _same_marginal(a, b):
                    return f"the law of {self._label(j)} differs"
        theirs = {frozenset(block.inputs): block for block in other.blocks}
        for inputs, block in zip(self.dependent_blocks, self.blocks, strict=True):
            if not _same_block(block, theirs.get(frozenset(inputs)), in_any_order):
                return f"the joint law of {_listed(self.names, inputs)} differs"
        return None


def law_with_source(
    variables: Sequence[Variable],
    names: Sequence[str],
    blocks: Sequence[Block],
    source: bytes | None,
) -> JointLaw:
    """Restore a law, without the user's object if its library is not installed here."""
    try:
        return JointLaw(variables, names, blocks, source and pickle.loads(source))
    except Exception:
        return JointLaw(variables, names, blocks)


def moved_block(block: Block, places: Mapping[int, int]) -> Block:
    """Return the block with its inputs at other positions."""
    moved = copy.copy(block)
    moved.inputs = [places[j] for j in block.inputs]
    return moved


def _pickled(item: object) -> bytes | None:
    try:
        return pickle.dumps(item)
    except Exception:  # Lambdas and foreign objects fail in many ways, and none matters.
        return None


def _with_labels(
    variables: Sequence[Variable], categories: Mapping[int, Sequence[str]]
) -> tuple[Variable, ...]:
    """Put the user's own objects, such as the members of an enum, in the place of stored labels."""
    result = list(variables)
    for j, labels in categories.items():
        result[j] = copy.copy(variables[j])
        result[j].labels = tuple(labels[labels.index(text)] for text in variables[j].labels or ())
    return tuple(result)


def _listed(names: Sequence[str], inputs: Sequence[int]) -> str:
    return "inputs " + ", ".join(repr(names[j]) for j in inputs)


def _stored_block(
    record: Mapping[str, Any],
    reader: Reader,
    names: Sequence[str],
    given: JointLaw | Transport | None,
) -> Block:
    inputs = [int(j) for j in record["inputs"]]
    marginals = [reader.items[k] for k in record["marginals"]]
    if "factor" in record:
        factor = reader.numbers(record["factor"]).reshape(len(inputs), len(inputs))
        return GaussianBlock(inputs, marginals, factor)
    if given is None:
        raise ValueError(
            f"The dependence between {_listed(names, inputs)} is computed by its library and "
            "cannot be stored. Pass the same distribution as `distribution`."
        )
    if not isinstance(given, JointLaw):
        return LibraryBlock(inputs, marginals, given)
    probe = reader.numbers(record["probe"]).reshape(-1, len(inputs))
    places = inputs
    if given.dimension != len(names) and {names[j] for j in inputs} <= set(given.names):
        places = [given.names.index(names[j]) for j in inputs]
    block = next((block for block in given.blocks if block.inputs == places), None)
    z = probe_points(len(inputs))
    if isinstance(block, LibraryBlock) and _close(probe, block.to_physical(z)):
        # The stored marginals keep the stored points exactly where they were.
        own = marginals if len(marginals) == len(block.marginals) else block.marginals
        return LibraryBlock(inputs, own, block.transport)
    raise ValueError(
        "distribution is not the one that was stored: the joint law of "
        f"{_listed(names, inputs)} differs."
    )


def _close(x: Floats, y: Floats) -> bool:
    spread = np.median(np.abs(x - np.median(x, axis=0)), axis=0) + np.abs(x - np.median(x, axis=0))
    return bool((np.abs(x - y) <= _SAME * spread + 1e-14 * np.abs(x)).all())


def _same_block(a: Block, b: Block | None, in_any_order: bool) -> bool:
    """Say whether two blocks of the same inputs have one law."""
    if in_any_order and isinstance(b, GaussianBlock) and b.inputs != a.inputs:
        order = [b.inputs.index(j) for j in a.inputs]
        factor = cholesky(b.factor[order] @ b.factor[order].T)
        b = GaussianBlock(a.inputs, [b.marginals[k] for k in order], factor)
    z = probe_points(len(a.inputs))
    return b is not None and b.inputs == a.inputs and _close(a.to_physical(z), b.to_physical(z))


def _same_marginal(a: Variable, b: Variable) -> bool:
    if a.measure.discrete != b.measure.discrete or {*(a.labels or ())} != {*(b.labels or ())}:
        return False
    if a.labels and b.labels:
        theirs = b.measure.masses[[b.labels.index(text) for text in a.labels]]
        return np.allclose(a.measure.masses, theirs, rtol=_SAME, atol=1e-12)
    if a.measure.discrete:
        # Libraries enumerate an infinite support to different depths.
        p, q = a.measure.masses, b.measure.masses
        x, y = (v.to_physical(v.measure.atoms[v.measure.masses > 1.234e-12]) for v in (a, b))
        if len(x) != len(y) or not np.allclose(x, y, rtol=1e-13, atol=1e-9 * np.ptp(x)):
            return False
        return np.allclose(p[p > 1.234e-12], q[q > 1.234e-12], rtol=_SAME, atol=1e-12)
    # The levels are uneven, so that none falls on the flat stretch of a gap.
    u = special.ndtr(np.linspace(-4.51, 4.53, 60))
    x, y = (v.to_physical(v.measure.quantile(u)) for v in (a, b))
    # A truncation may hold no visible mass, and still be what keeps a simulator running.
    ends = np.allclose(
        [a.lower, a.upper], [b.lower, b.upper], rtol=_SAME, atol=_SAME * (x[35] - x[25])
    )
    return ends and _close(x, y)
