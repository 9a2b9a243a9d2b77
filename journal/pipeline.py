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
from typing import Any, Generic, NamedTuple, TypeVar

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")

# Starting the children costs more than they save on a little work.
_FEWEST_JOBS = 3
_PIPE_BYTES = 1 << 20


class _Child:
    """A child process with one job at a time. If it fails, the parent does that job, and so raises any error itself."""

    def __init__(self) -> None:
        self._process: Any = None

    def send(self, function: Callable[[Any], object], job: object) -> None:
        """Gives the child a job, and starts the child if it is not running."""
        # ValueError is a platform without process groups.
        with suppress(OSError, ValueError):
            if self._process is None:
                self._process = _start_child()
            self._process.stdin.write(pickle.dumps((function, job)))
            self._process.stdin.flush()

    def receive(self, function: Callable[[_Job], _Result], job: _Job) -> _Result:
        """The result of the job that was sent last."""
        if self._process is not None:
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                result: _Result = pickle.load(self._process.stdout)
                return result
        self.dismiss()
        return function(job)

    def dismiss(self) -> None:
        """Ends the process. The next job starts another."""
        process = self._process
        self._process = None
        if process is not None:
            with suppress(OSError), process:
                process.kill()


def _start_child() -> subprocess.Popen[bytes]:
    gc_thresholds = [str(threshold) for threshold in gc.get_threshold()]
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *gc_thresholds],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        process_group=0,
        pipesize=_PIPE_BYTES,
    )


class _SentJob(NamedTuple, Generic[_Job]):
    child: _Child
    job: _Job


# The process whose children they are. A fork of it shares their pipes, and must leave them alone.
_owner = os.getpid()
_in_use = threading.Lock()
# Two, so that on two cores the parent's idle moments are used as well.
_children = _Child(), _Child()


def pipelined(function: Callable[[_Job], _Result], jobs: Iterable[_Job]) -> Iterator[tuple[_Job, _Result]]:
    """Each job with its result, in order. While the caller uses one result, the next are being computed."""
    remaining = iter(jobs)
    first_jobs = list(islice(remaining, _FEWEST_JOBS))
    has_enough_jobs = len(first_jobs) == _FEWEST_JOBS
    remaining = chain(iter(first_jobs), remaining)
    # Jobs are large, and this name would keep the first ones in memory to the end.
    del first_jobs
    if has_enough_jobs and _can_use_children() and _in_use.acquire(blocking=False):
        try:
            yield from _through_children(function, remaining)
        finally:
            _in_use.release()
    else:
        for job in remaining:
            yield job, function(job)


def _can_use_children() -> bool:
    cores = os.cpu_count() or 1
    return cores > 1 and os.getpid() == _owner


def _through_children(function: Callable[[_Job], _Result], jobs: Iterator[_Job]) -> Iterator[tuple[_Job, _Result]]:
    sent: deque[_SentJob[_Job]] = deque()

    def finish_oldest() -> tuple[_Job, _Result]:
        # It stays in the queue until its answer is read, so that an interruption dismisses its child.
        oldest = sent[0]
        result = oldest.child.receive(function, oldest.job)
        sent.popleft()
        return oldest.job, result

    try:
        for child, job in zip(cycle(_children), jobs):
            finished = None
            if len(sent) == len(_children):
                finished = finish_oldest()
            # The child gets its next job before the caller gets the result, so that both work at once.
            sent.append(_SentJob(child, job))
            child.send(function, job)
            if finished:
                yield finished
        while sent:
            yield finish_oldest()
    finally:
        # These hold answers that nobody will read.
        for unfinished in sent:
            unfinished.child.dismiss()


@atexit.register
def _dismiss_all() -> None:
    if os.getpid() == _owner:
        for child in _children:
            child.dismiss()


def _serve() -> None:
    """A child's whole life: it answers jobs until its parent closes the pipe."""
    # The parent has the part that cannot be shared out, so it goes first.
    os.nice(5)
    _program, *gc_thresholds = sys.argv
    gc.set_threshold(*map(int, gc_thresholds))
    while True:
        function, job = pickle.load(sys.stdin.buffer)
        sys.stdout.buffer.write(pickle.dumps(function(job)))
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
