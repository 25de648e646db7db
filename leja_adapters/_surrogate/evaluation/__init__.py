"""Values and derivatives of a polynomial, at standardised and at physical points."""

from ._function import PhysicalFunction, at_physical_points
from ._pointwise import PointwiseError, error_factor
