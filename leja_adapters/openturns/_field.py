"""The surrogate as a function from points to fields."""

import math
from typing import Any

import numpy as np
import openturns as ot

from .._surrogate import LejaSurrogate, as_surrogate, in_own_order
from ._function import Immutable, LejaFunction, real_names


def to_field_function(surrogate: LejaSurrogate, mesh: Any) -> Any:
    """Return the surrogate as an ``openturns.PointToFieldFunction``.

    It maps a sample of inputs to a ``ProcessSample``, as the Karhunen-Loeve algorithms take.

    Parameters
    ----------
    surrogate : LejaSurrogate
        With outputs of shape ``(vertices,)`` or ``(vertices, components)``, as one fitted to a
        ``PointToFieldFunction`` has. Several leading axes may hold the vertices, in C order.
    mesh : openturns.Mesh
        The mesh of the field, such as the model's ``getOutputMesh()``.

    Returns
    -------
    openturns.PointToFieldFunction
        Its components keep the model's names. A complex one, ``y``, becomes ``y_real`` followed
        by ``y_imag``.

    Examples
    --------
    >>> import openturns as ot
    >>> import leja_adapters as la
    >>> import leja_adapters.openturns as lo
    >>> mesh = ot.RegularGrid(0.0, 0.5, 3)
    >>> fall = ot.PythonPointToFieldFunction(1, mesh, 1, lambda g: [[0.0], [g[0] / 8], [g[0] / 2]])
    >>> gravity = ot.Normal(9.8, 0.1)
    >>> function = lo.to_field_function(la.fit(fall, gravity, budget=10), mesh)
    >>> print(f"{function([10.0])[2, 0]:.4f}", function(gravity.getSample(50)).getSize())
    5.0000 50
    """
    surrogate = in_own_order(as_surrogate(surrogate), "The function")
    if not isinstance(mesh, ot.Mesh):
        raise TypeError(
            f"mesh must be an openturns.Mesh, got {type(mesh).__name__}. Pass the model's "
            "getOutputMesh(), or a RegularGrid for a time series."
        )
    shape, vertices = surrogate.output_shape, mesh.getVerticesNumber()
    if vertices not in [math.prod(shape[:k]) for k in range(len(shape) + 1)]:
        hint = "Pass the mesh that the model's values lie on."
        if vertices in shape:
            hint = "Put the vertices first, in the model or with leja_adapters.chaospy.wrap(...).T."
        raise ValueError(
            f"mesh has {vertices} vertices, but the surrogate's outputs have shape {shape}, which "
            f"does not start with that many. {hint}"
        )
    components = real_names(surrogate, _components(surrogate, vertices))
    return ot.PointToFieldFunction(LejaFieldFunction(LejaFunction(surrogate), mesh, components))


def _components(surrogate: LejaSurrogate, vertices: int) -> list[str]:
    """Return the names that the outputs have at every vertex, as ``z`` in ``z[7]``."""
    count = math.prod(surrogate.output_shape) // vertices
    names = [name.rpartition("[")[0] for name in surrogate.output_names or [""]]
    if all(names) and names == names[:count] * vertices:
        return names[:count]
    return [f"y{k}" for k in range(count)]


class LejaFieldFunction(
    Immutable, ot.OpenTURNSPythonPointToFieldFunction, name="openturns.LejaFieldFunction"
):
    """A flat function whose outputs are those of each vertex in turn."""

    def __init__(self, flat: LejaFunction, mesh: Any, components: list[str]) -> None:
        super().__init__(flat.getInputDimension(), ot.Mesh(mesh), len(components))
        self.setInputDescription(list(flat.getInputDescription()))
        self.setOutputDescription(components)
        self._flat = flat

    def _to_pickle(self) -> tuple[Any, ...]:
        return self._flat, self.getOutputMesh(), self.getOutputDescription()

    @classmethod
    def _from_pickle(cls, state: Any) -> "LejaFieldFunction":
        return cls(*state)

    def _exec(self, point: Any) -> Any:
        return np.reshape(self._flat._exec(point), (-1, self.getOutputDimension())).tolist()
