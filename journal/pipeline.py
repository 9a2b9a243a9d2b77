"""Runs pure functions in child processes while this one works the database.

They are plain children on pipes. Unlike a multiprocessing pool, they do not import the caller's main module, are safe
beside threads, and end by themselves when their parent is killed.
"""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, cycle, islice
from typing import Any, TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

# Starting the children costs more than they save on a little work.
_FEWEST_JOBS = 3


class _Child:
    """Holds one job at a time. If it fails in any way, the parent does that job, and so raises any error itself."""

    def __init__(self) -> None:
        self._process: Any = None

    def send(self, function: Callable[[Any], object], job: object) -> None:
        # ValueError is a platform without process groups.
        with suppress(OSError, ValueError):
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *map(str, gc.get_threshold())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                process_group=0,
                pipesize=1 << 20,
            )
            self._process.stdin.write(pickle.dumps((function, job)))
            self._process.stdin.flush()

    def receive(self, function: Callable[[_Job], _Result], job: _Job) -> _Result:
        if self._process is not None:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                result: _Result = pickle.load(self._process.stdout)
                return result
        self.dismiss()
        return function(job)

    def dismiss(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:
                process.kill()


_owner = os.getpid()
_in_use = threading.Lock()
# Two, so that on two cores the parent's idle moments are used as well.
_children = _Child(), _Child()


def pipelined(function: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[tuple[_Job, _Result]]:
    """Each job with its result, in order. While the caller uses one result, the next are being computed."""
    remaining = iter(jobs)
    first = list(islice(remaining, _FEWEST_JOBS))
    worthwhile = len(first) == _FEWEST_JOBS and (os.cpu_count() or 1) > 1 and os.getpid() == _owner
    remaining = chain(iter(first), remaining)
    del first
    if not worthwhile or not _in_use.acquire(blocking=False):
        yield from ((job, function(job)) for job in remaining)
        return
    sent: deque[tuple[_Child, _Job]] = deque()

    def oldest() -> tuple[_Job, _Result]:
        child, job = sent[0]
        result = child.receive(function, job)
        sent.popleft()
        return job, result

    try:
        for child, job in zip(cycle(_children), remaining):
            done = oldest() if len(sent) == len(_children) else None
            sent.append((child, job))
            child.send(function, job)
            if done:
                yield done
        while sent:
            yield oldest()
    finally:
        # These hold answers that nobody will read.
        for child, _ in sent:
            child.dismiss()
        _in_use.release()


@atexit.register
def _dismiss_all() -> None:
    for child in _children if os.getpid() == _owner else ():
        child.dismiss()


def _serve() -> None:
    # The parent has the part that cannot be shared out, so it goes first.
    os.nice(5)
    gc.set_threshold(*map(int, sys.argv[1:]))
    while True:
        function, job = pickle.load(sys.stdin.buffer)
        sys.stdout.buffer.write(pickle.dumps(function(job)))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
