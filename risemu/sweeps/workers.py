"""Where the trials run: in child processes, or on a Dask cluster."""

from collections.abc import Generator
from typing import NamedTuple

from hw_model.compiler import compile_progress
from risemu.children.supervisor import Child, Children
from risemu.errors import InputError, RunError, import_extra

Trials = list[dict[str, float]]
_CONNECT_S = 10


class Task(NamedTuple):
    """The arguments of `run_trials`."""

    scenario_json: str
    frames: int
    first: int
    trials: int


Finished = Generator[tuple[Task, Trials | InputError | RunError], None, None]


def local_cores() -> int:
    """Those that this process may use: its affinity and a container's CPU quota count."""
    from loky import cpu_count

    return cpu_count()


def run_locally(tasks: list[Task], workers: int) -> Finished:
    waiting = tasks[::-1]
    busy: dict[Child, Task] = {}

    def assign(child: Child) -> None:
        if waiting:
            busy[child] = waiting.pop()
            child.assign(task=busy[child])

    with Children() as children:
        for number in range(min(workers, len(tasks))):
            assign(children.start(f"worker {number + 1}", "sweep"))
        while busy:
            for child, event in children.events(1):
                if event["event"] == "trials":
                    task = busy.pop(child)
                    assign(child)
                    yield task, event["trials"]
                elif event["event"] == "compiling":
                    compile_progress.report(event["share"])
                elif event["event"] == "error":
                    yield busy.pop(child), (InputError if event["bad_input"] else RunError)(event["message"])
                elif child in busy:
                    raise RunError(
                        f"{child.name} {event['message']}; the same command, without --overwrite, resumes it"
                    )


def run_on_dask(tasks: list[Task], scheduler: str) -> Finished:
    """The scheduler gives a lost worker's tasks to the others."""
    from risemu.sweeps.trials import run_trials

    distributed = import_extra("distributed", "dask")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise (RunError if isinstance(error, OSError) else InputError)(
            f"no Dask scheduler at {scheduler}: {error}"
        ) from error
    with client:
        futures = {client.submit(run_trials, *task, pure=False): task for task in tasks}
        for future in distributed.as_completed(list(futures)):
            outcome: Trials | InputError | RunError
            try:
                outcome = future.result()
            except (InputError, RunError) as error:
                outcome = error
            except Exception as error:  # whatever went wrong on another machine
                outcome = RunError(f"{type(error).__name__}: {error}")
            yield futures.pop(future), outcome
            future.release()
