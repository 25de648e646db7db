"""Reasons to doubt a fit. Each has its detector beside its wording."""

from ._diagnosis import WORDINGS, Ending, diagnose, error_scales, in_words
from ._doubt import NOTABLE_ERROR, Diagnosis, Doubt, Finding, Wording
from ._tails import MOMENTS, heavy_inputs, is_beyond_the_bulk, singular_ends, wild_ends
