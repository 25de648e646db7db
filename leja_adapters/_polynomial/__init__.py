"""Rules, index sets, surpluses and polynomials: the method's mathematics, without policy."""

from ._derivatives import Differentiator
from ._evaluation import Evaluator, as_words
from ._frontier import AXIS, FIRST, HIGHER, PAIR, PLANE, SECOND, Frontier, FrontierTable
from ._index_sets import (
    Index,
    as_index_set,
    best_terms,
    degree,
    dense_indices,
    distinct_terms,
    downward_closure,
    largest,
    lowered,
    neighbours,
    orthonormal_basis,
    parent_rows,
    raised,
    sparse_index,
    tensor_product,
    term_positions,
    total_degree,
)
from ._newton import (
    Axis,
    NewtonPolynomial,
    apply_lower,
    apply_upper,
    at_values,
    collapse,
    newton_form,
)
from ._one_input import leja_nodes, leja_quadrature
from ._reexpansion import FixedGrid, expansion_layers, reexpand
from ._rule import Rule, by_recurrence, rule_for, rules_of
from ._samples import (
    SOBOL_BITS,
    coordinates_of,
    latin_hypercube,
    quantiles_at,
    sign_patterns,
    snapped,
    sobol_blocks,
    with_cases,
)
from ._sparse_grid import SparseGrid
