"""The same frames from a process of their own, which leaves a whole core to the samples.

Nothing that the firmware does depends on the samples, so it runs ahead of them, until the pipe between the two is full.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Generator
from contextlib import closing, suppress

from hw_model.compiler import compile_progress
from risemu.bridging.agents import Served, served_frames
from risemu.children.commands import own_python
from risemu.children.signals import APART, end_with_descendants
from risemu.errors import InputError, RunError
from risemu.formats.notes import notes_given
from risemu.scenario.model import Scenario

_GRACE_S = 1


def frames_from_process(scenario: Scenario, traces: bool) -> Generator[Served, None, None]:
    """As `served_frames`."""
    process = subprocess.Popen(
        own_python(f"from {__name__} import main; main()"),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"} | notes_given(),
        **APART,
    )
    assert process.stdin and process.stdout
    try:
        with suppress(OSError), process.stdin:  # its end shows below
            pickle.dump((scenario.model_dump(mode="json"), traces), process.stdin)
        while True:
            match message := pickle.load(process.stdout):
                case Served():
                    yield message
                case Exception():
                    raise message
                case _:
                    compile_progress.report(message)
    except (EOFError, pickle.UnpicklingError):
        raise RunError(f"the firmware's process ended with status {process.wait()}") from None
    finally:
        end_with_descendants(process, _GRACE_S)
        process.stdout.close()


def main() -> None:
    # What a user's class prints must not mix with the frames.
    pipe = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        pickle.dump(message, pipe)
        pipe.flush()

    keys, traces = pickle.load(sys.stdin.buffer)
    try:
        with compile_progress.listening(send), closing(served_frames(Scenario.model_validate(keys), traces)) as frames:
            send(next(frames))
            gc.freeze()  # or each full collection would walk all that numba has allocated
            for served in frames:
                send(served)
    except (InputError, RunError) as error:
        send(error)
    except BrokenPipeError:  # the bridge has gone
        os._exit(1)
