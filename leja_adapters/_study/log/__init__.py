"""A study as a log of events: their state, their replay, and their file."""

from ._checkpoint import Checkpoint
from ._events import Added, Asked, Design, Halted, Lent, LogEvent, Rewound, Setting, Told
from ._file import log_from_records, read_log, study_records, write_log
from ._log import EventLog, check_event_tolerances
from ._scale import transform_option, transform_setting
from ._state import StudyState
