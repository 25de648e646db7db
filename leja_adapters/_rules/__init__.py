"""One-dimensional rules: weighted Leja nodes and the orthonormal polynomials of their measure."""

from ._public import leja_nodes, leja_quadrature
from ._rule import Rule, rule_for

__all__ = ["Rule", "leja_nodes", "leja_quadrature", "rule_for"]
