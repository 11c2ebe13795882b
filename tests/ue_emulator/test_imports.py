import subprocess
import sys


def test_a_ue_process_loads_no_compiler():
    """That would double the memory of every UE, and slow its start."""
    code = "import sys, risemu.processes.ue, risemu.results.trace; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "ue_emulator.radio" in loaded
    assert not {"numba", "scipy"} & set(loaded)
