"""How kernels are compiled and called."""

import json
import os
import shutil
import subprocess
import sys

import grimp
import numba
import numpy as np
import pytest

from hw_model.compiler.jit import with_fixed_types
from hw_model.compiler.kernel_cache import sources_read_by
from tests.support import ROOT, command

SCRIPT = """
import json, multiprocessing
import numpy as np
from hw_model.compiler import compile_progress
from hw_model.compiler.jit import kernel

@kernel
def inner(x):
    return x[0] + x[1]

@kernel
def outer(x):
    return 2 * inner(x)

told = []
with compile_progress.listening(told.append):
    value = outer(np.array([1.0, 2.0]))
linked_only = [result.library._linked_only for result in inner.callee.overloads.values()]
child = multiprocessing.get_context("fork").Process(target=inner, args=(np.ones(2),))
child.start()
child.join()
print(json.dumps([value, told, linked_only, child.exitcode]))
"""


def test_a_callee_gets_no_code_of_its_own_and_progress_is_told_only_while_compiling(tmp_path):
    (tmp_path / "kernels.py").write_text(SCRIPT)

    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return json.loads(subprocess.check_output([sys.executable, tmp_path / "kernels.py"], env=environment))

    value, told, linked_only, forked = run()
    assert (value, linked_only, forked) == (6, [True], 0)
    assert told[0] == 0 < told[-2] and told[:-1] == sorted(told[:-1]) and told[-1] is None
    assert run() == [6, [], [], 0]


def test_callers_with_fixed_types_each_keep_their_own_compiled_version():
    total = numba.njit(lambda arrays: arrays[0][0] + arrays[1][1])
    whole, single = with_fixed_types(total), with_fixed_types(total)
    for n in range(3):
        assert whole((np.array([n, 0]), np.array([0, 10]))) == n + 10
        assert single((np.float32([n, 0]), np.float32([0, 0.5]))) == n + 0.5


def value_of_script(folder, before="", **environment):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | environment
    code = f"{before}\nfrom controller.deep.top import outer\nprint(outer(1.0))"
    return float(subprocess.check_output([sys.executable, "-c", code], cwd=folder, env=environment))


@pytest.fixture
def project(tmp_path):
    """A kernel that calls one in another package, which reads a constant from a module without kernels."""
    shutil.copytree(ROOT / "hw_model", tmp_path / "hw_model", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "controller" / "deep").mkdir(parents=True)
    start = "from hw_model.compiler.jit import kernel\n"
    files = {
        "controller/__init__.py": "",
        "hw_model/gain.py": "GAIN = 2",
        "hw_model/callee.py": f"{start}from hw_model import (\n gain,\n)\n@kernel\ndef inner(x): return gain.GAIN * x",
        "controller/deep/top.py": f"{start}from hw_model.callee import inner\n@kernel\ndef outer(x): return inner(x)",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_an_edit_to_a_far_constant_reaches_a_cached_kernel(project):
    assert value_of_script(project) == 2
    (project / "hw_model" / "gain.py").write_text("GAIN = 30")
    assert value_of_script(project) == 30


def test_the_key_covers_the_options_and_all_that_a_module_imports():
    graph = grimp.build_graph("controller", "hw_model", "protocol", cache_dir=None)

    def file_of(module):
        place = ROOT.joinpath(*module.split("."))
        return place / "__init__.py" if place.is_dir() else place.with_suffix(".py")

    users = graph.find_modules_that_directly_import("hw_model.compiler.jit")
    assert len(users) > 10
    for module in users:
        needed = {file_of(other) for other in {module, "hw_model.compiler.jit", *graph.find_upstream_modules(module)}}
        assert needed <= sources_read_by(file_of(module))


@pytest.mark.parametrize(
    "change",
    [
        "import numba.core.codegen as c; del c.JITCodeLibrary",
        "import hw_model.compiler.linking as l; l._Library._optimize_functions = lambda self: None",
    ],
    ids=["moved", "behaves differently"],
)
def test_a_numba_with_other_internals_still_compiles(project, change):
    assert value_of_script(project, before=change) == 2


def test_a_disabled_compiler_is_refused_by_name(tmp_path):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert "NUMBA_DISABLE_JIT" in command("run", "--frames=1", env=environment).complaint
