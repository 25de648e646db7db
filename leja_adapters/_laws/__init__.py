"""The law of one input: its table, its standardised variable, and the measure of that."""

from ._marginal import (
    Atoms,
    Coupling,
    Density,
    Function,
    Inputs,
    Marginal,
    NotALawError,
    Transport,
    UnusableLawError,
)
from ._measures import LOG_ROOT_TWO_PI, NORMAL, DiscreteMeasure, Measure, TableMeasure
from ._shapes import ContinuousShape, DiscreteShape, Shape, shape_of
from ._state import Reader, Writer
from ._table import DensityTable, Stretch
from ._tabulate import DEPTH, LEVELS
from ._variables import GaussianVariable, RosenblattVariable, ScaledVariable, Variable
from ._verify import LIBRARY_ERROR, guarded, invert
