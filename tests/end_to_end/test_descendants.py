import subprocess
import sys

import psutil
import pytest

from risemu.children import signals
from tests.support import eventually

STUBBORN = """
import os, signal
signal.signal(signal.SIGTERM, signal.SIG_IGN)
print(os.getpid(), flush=True)
signal.pause()
"""


@pytest.mark.parametrize("own_group", [False, True], ids=["after its parent has gone", "outside the group"])
def test_a_program_that_a_script_started_is_ended_with_it(own_group):
    """The first is reached by its process group; the second by the process tree, as on Windows."""
    start = f"subprocess.Popen({[sys.executable, '-c', STUBBORN]}, start_new_session={own_group})"
    script = [sys.executable, "-c", f"import subprocess; {start}{'.wait()' * own_group}"]
    with subprocess.Popen(script, stdout=subprocess.PIPE, **signals.APART) as process:
        program = psutil.Process(int(process.stdout.readline()))
        if not own_group:
            process.wait()
        signals.end_with_descendants(process, grace_s=0.1)
    assert eventually(lambda: not program.is_running() or program.status() == psutil.STATUS_ZOMBIE, 10)
