import subprocess
import sys


def test_the_launcher_loads_no_compiler():
    """It would do so before it starts the other processes, and so delay every run."""
    code = "import sys, risemu.processes.launcher; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "risemu.results.summary" in loaded
    assert "numba" not in loaded
