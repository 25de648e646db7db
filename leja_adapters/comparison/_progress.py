"""One line of progress for the stages of a comparison."""

import sys
import threading
from typing import Any

from .._study._progress import someone_watches


class Stages:
    """A bar that starts afresh at each stage, and leaves nothing on the screen."""

    def __init__(self, name: str, shown: bool | None) -> None:
        self._name = "".join(c if c.isprintable() else " " for c in name[:40])
        self._bar: Any = None
        if someone_watches() if shown is None else shown:
            from tqdm import tqdm

            class Bar(tqdm):
                # tqdm's monitor thread and its process lock would both outlive the comparison.
                monitor_interval = 0

            Bar.set_lock(threading.RLock())
            layout = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}]"
            self._bar = Bar(
                total=1,
                desc=self._name,
                leave=False,
                miniters=0,
                dynamic_ncols=True,
                bar_format=layout,
                # A notebook shows standard error as if it were a warning.
                file=sys.stdout if "ipykernel" in sys.modules else sys.stderr,
            )

    def begin(self, stage: str, steps: int) -> None:
        """Start a stage of so many steps."""
        if self._bar is not None:
            self._bar.set_description_str(f"{self._name}, {stage}", refresh=False)
            self._bar.reset(steps)

    def advance(self, steps: int) -> None:
        """Count finished steps."""
        if self._bar is not None:
            self._bar.update(steps)

    def close(self) -> None:
        """Clear the line."""
        if self._bar is not None:
            self._bar.close()
