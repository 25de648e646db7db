"""An outside program as a model: its folder, its templates and its processes."""

from ._command import Command, CommandCall, Remarked, solver_output
