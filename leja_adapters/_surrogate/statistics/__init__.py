"""Moments, sensitivity indices and sampled statistics of a polynomial."""

from ._ambiguity import Ambiguity
from ._higher_moments import central_moments, skewness_and_kurtosis
from ._main_effects import mean_given_one
from ._sampling import (
    SOBOL_BITS,
    as_event,
    as_generator,
    as_levels,
    count_between,
    default_count,
    quantiles,
    random_values,
    sobol_values,
)
from ._shapley import shapley_effects
from ._sobol import (
    SobolIndices,
    index_table,
    rosenblatt_note,
    sobol_from_coefficients,
    with_warnings,
    without_warnings,
)
