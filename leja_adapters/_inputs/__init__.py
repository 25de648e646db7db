"""Input laws: a reader for each library, tables of densities, variable maps and joint laws."""

from ._joint import JointLaw
from ._measures import NORMAL, Grid, Measure
from ._read import read_distribution
from ._variables import Variable

__all__ = ["NORMAL", "Grid", "JointLaw", "Measure", "Variable", "read_distribution"]
