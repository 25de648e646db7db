"""An outside program as a model: its folder, its templates and its processes."""

from ._command import CURRENT_CALL, Command, CommandCall, Remarked, solver_output, stop_commands
