"""The tutorial's commands, typed into one shell, and what it says that the screen shows."""

import re
import shutil
import subprocess

import pytest

from tests.support import RISEMU, ROOT

NUMBER = r"-?\d+\.\d+"
STEP_ENDS = "=== step ends ==="


def shows(screen, line):
    """`…` stands for anything. A decimal may be off by a tenth, as other processors round otherwise."""
    pattern = re.escape(re.sub(NUMBER, "NUMBER", " ".join(line.split())))
    pattern = pattern.replace("NUMBER", f"({NUMBER})").replace("…", ".*?")
    expected = pytest.approx(list(map(float, re.findall(NUMBER, line))), rel=0.1, abs=0.3)
    return any(list(map(float, found.groups())) == expected for found in re.finditer(pattern, " ".join(screen.split())))


@pytest.mark.skipif(not shutil.which("make") or not shutil.which("bash"), reason="needs make and bash")
def test_the_commands_work_and_show_what_the_tutorial_says(tmp_path):
    page = (ROOT / "docs" / "tutorial.md").read_text()
    steps = re.findall(r"```sh\n(.*?)```\n(?:(?:(?!```).)*```text\n(.*?)```)?", page, re.DOTALL)
    assert sum(bool(shown) for _, shown in steps) == page.count("```text") > 0

    # A checkout whose .venv is the one under test, so that nothing is installed.
    shutil.copy(ROOT / "Makefile", tmp_path)
    tools = tmp_path / ".venv" / "bin"
    tools.mkdir(parents=True)
    (tools / "risemu").symlink_to(RISEMU[0])
    (tools / "activate").write_text(f'PATH="{tools}:$PATH"')
    script = 'unset ARGS MAKEFLAGS; make() { command make --old-file=.venv/.run "$@"; }\n'
    script += f"echo '{STEP_ENDS}'\n".join(commands for commands, _ in steps)
    done = subprocess.run(["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr

    for (_, shown), screen in zip(steps, done.stdout.split(STEP_ENDS), strict=True):
        assert [line for line in shown.splitlines() if not shows(screen, line)] == [], screen
    folder = tmp_path / "results" / "tutorial"
    report = (folder / "first" / "report.html").read_text()
    pictures = page.partition("| Picture |")[2].partition("\n\n")[0].splitlines()[2:]
    assert pictures and all(f"<h2>{row.split('|')[1].strip()}</h2>" in report for row in pictures)
    assert all((folder / name).is_file() for name in re.findall(r"`((?:first|study)/[\w.]+)`", page))
