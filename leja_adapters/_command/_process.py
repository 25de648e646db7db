"""Starting a solver so that it can be ended with all its children, and with nothing else.

A guard runs this file by its path, so it imports only the standard library.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

LOGS = "stdout.txt", "stderr.txt"
_LOOK_SECONDS = 0.1  # A run looks this often whether it is still wanted.
_GRACE_SECONDS = 2.0  # A solver that is asked to end gets this long to return its licence.
# The guard's input closes when our process dies, in whatever way, and then it ends the solver.
_GUARD = (
    "import sys; sys.stdin.read(); import runpy; "
    "runpy.run_path(sys.argv[1])['end_family'](int(sys.argv[2]))"
)


def run_program(arguments: Sequence[str], folder: Path, goes_on: Callable[[], bool]) -> int | None:
    """Return the exit status of a program, or None if it was ended since it must not go on."""
    with ExitStack() as stack:
        out, err = (stack.enter_context(open(folder / name, "wb")) for name in LOGS)
        solver = subprocess.Popen(
            arguments,
            cwd=folder,
            env={**os.environ, "PWD": str(folder)},
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
        try:
            guard = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _GUARD, __file__, str(solver.pid)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
            )
            stack.enter_context(guard)
            stack.callback(guard.kill)
            while goes_on():
                with suppress(subprocess.TimeoutExpired):
                    return solver.wait(_LOOK_SECONDS)
            return solver.poll()
        finally:
            if solver.returncode is None:
                end_family(solver.pid, solver.poll)
                solver.wait()


def end_family(leader: int, reap: Callable[[], object] = lambda: None) -> None:
    """Ask the leader of a session and all that it started to end, and then make them."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/T", "/F", "/PID", str(leader)], capture_output=True)
        return
    groups, deadline = _groups(leader, {leader}) | {leader}, time.monotonic() + _GRACE_SECONDS
    try:
        _signal(groups, signal.SIGTERM)
        while groups and time.monotonic() < deadline:
            time.sleep(_LOOK_SECONDS)
            reap()
            groups = _groups(leader, groups)
    finally:
        _signal(groups, signal.SIGKILL)


def _signal(groups: set[int], number: int) -> set[int]:
    """Send a signal to process groups, and return those that exist."""
    reached = set()
    for group in groups:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(group, number)
            reached.add(group)
    return reached


def _groups(leader: int, known: set[int]) -> set[int]:
    """Return the `known` process groups that still run, and on Linux those of their children."""
    if sys.platform != "linux":
        return _signal(known, 0)
    table = {}
    for process in os.listdir("/proc"):
        with suppress(OSError, ValueError):
            fields = Path(f"/proc/{int(process)}/stat").read_bytes().rpartition(b")")[2].split()
            if fields[0] != b"Z":  # It has ended, though no parent has noticed yet.
                table[int(process)] = [*map(int, fields[1:4])]  # Its parent, group and session.
    family = {leader, *known}
    while more := {p for p, elders in table.items() if not family.isdisjoint(elders)} - family:
        family |= more
    return {table[process][1] for process in family if process in table}
