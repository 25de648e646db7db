"""Notes on exceptions, which keep their type for those who catch them."""

import logging
import sys


def add_note(error: BaseException, note: str) -> None:
    """Have `note` shown with the traceback of `error`."""
    if sys.version_info >= (3, 11):
        error.add_note(note)
    else:
        # Python 3.10 does not print notes, though IPython and pytest do.
        vars(error).setdefault("__notes__", []).append(note)
        logging.getLogger("leja_adapters").warning(note)
