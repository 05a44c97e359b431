"""Where tasks run: in this process, in local processes (local.py) or on a cluster (dask.py)."""

import pickle
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle

from cachecast.phy.input_errors import InputError


@dataclass(frozen=True)
class Outcome:
    """What a task returned, or what it raised."""

    value: Any = None
    error: Exception | None = None


@dataclass(frozen=True, eq=False)
class Task:
    """``function(*arguments)`` for a worker, and what the dispatcher does with the outcome."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    then: Callable[[Outcome], None]

    def packed(self) -> bytes:
        """The call, for `execute`. Classes that a script or a notebook defines travel with it."""
        try:
            return bytes(cloudpickle.dumps((self.function, self.arguments)))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"your scheme, code or channel cannot be sent to a worker ({error}); "
                "keep open files and locks out of it, or use workers=1"
            ) from error


class Workers:
    """One worker, which is this process. The subclasses have theirs elsewhere."""

    #: How long a task should last, for the dispatcher's share of the time to stay small.
    task_seconds = 0.25
    #: How many tasks can run at once.
    count = 1

    def __init__(self) -> None:
        #: The tasks that have not been collected, each under the future that stands for it.
        self._tasks: dict[Any, Task] = {}

    def all_busy(self) -> bool:
        """Whether another task would have to wait."""
        return len(self._tasks) >= self.count

    def have_room(self) -> bool:
        """Whether they take another task. Only a cluster takes one that has to wait."""
        return not self.all_busy()

    def fit(self, worker_bytes: int) -> None:
        """Learn that a worker is about to need this much memory."""

    def submit(self, task: Task) -> None:
        """Start a task."""
        self._tasks[task] = task

    def cancel(self, tasks: set[Task]) -> None:
        """Drop those of `tasks` that are still waiting. The others may yet be collected."""

    def collect(self, timeout: float) -> tuple[Task, Outcome] | None:
        """A task that has ended, or None if there is none after `timeout` seconds."""
        _, task = self._tasks.popitem()
        try:
            return task, Outcome(task.function(*task.arguments))
        except Exception as error:
            return task, Outcome(error=error)

    def close(self) -> None:
        """Drop every task, without waiting."""
        from cachecast.experiments.runner.batches import forget_simulators

        forget_simulators()


def execute(call: bytes) -> bytes:
    """On a worker: the pickled `Outcome` of a packed task.

    The executors see only bytes. Left to them, a user's class or exception that does not unpickle
    would look like the death of a worker.
    """
    try:
        function, arguments = _unpack(call)
        return bytes(cloudpickle.dumps(Outcome(function(*arguments))))
    except Exception as error:
        trace = f"On a worker:\n{traceback.format_exc()}"
        if not isinstance(error, InputError):
            error.add_note(trace)
        try:
            packed = bytes(cloudpickle.dumps(Outcome(error=error)))
            pickle.loads(packed)
        except Exception:  # Not every exception survives pickling.
            packed = pickle.dumps(Outcome(error=RuntimeError(trace)))
        return packed
    finally:
        # Workers end by being killed, which would lose what a user's code has printed.
        print(end="", flush=True)


def _unpack(call: bytes) -> Any:
    try:
        return pickle.loads(call)
    except ModuleNotFoundError as error:
        raise InputError(
            f"a worker cannot import the module {error.name!r}; install it there, or define your "
            "scheme, code or channel in the script itself"
        ) from error
