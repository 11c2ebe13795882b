"""Kernels that compile sooner than plain numba's, and tell of their progress.

This leans on numba's internals. If they have moved, importing it fails and `jit.py` takes plain numba. If they behave
differently, a self-check before the first compilation finds out, and the short cuts are left out.
"""

import gc
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher, cpu_target

from hw_model.compiler import compile_progress
from hw_model.compiler.linking import callees_linked_only
from hw_model.errors import InputError

for _option in ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"):
    getattr(cpu_target.options, _option)  # raises AttributeError

_imported: set["_Kernel"] = set()
_ready: set["_Kernel"] = set()


def make_kernel(function: Callable[..., Any], options: dict[str, Any], allocates: bool, folder: Path | None) -> Any:
    """`folder` is the one that numba is set to cache in."""
    options = options | {"nopython": True, "no_cfunc_wrapper": True, "_nrt": allocates}
    compiled = _Kernel(function, targetoptions=options)
    compiled.callee = _callee(function, options)
    if folder:
        compiled.enable_caching()
        compiled.lock_file = folder / f"{function.__module__}.{function.__name__}.lock"
    _imported.add(compiled)
    return compiled


def _callee(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return CPUDispatcher(function, targetoptions=options | {"no_cpython_wrapper": True})


@cache
def short_cuts_work() -> bool:
    """Whether a small kernel and its callee, compiled with the short cuts, give the right answer."""
    options = {"nopython": True, "no_cfunc_wrapper": True, "_nrt": False}
    try:
        square = _callee(lambda x: x * x, options)
        caller = CPUDispatcher(lambda x: square(x) + 1, targetoptions=options)
        with callees_linked_only():
            return bool(caller(3) == 10)
    except Exception:
        return False


class _Kernel(CPUDispatcher):
    """What Python calls. Another kernel that names it gets `callee`, which has neither a wrapper nor a cache."""

    callee: Any
    lock_file: Path | None = None
    """Processes that start cold together would compile twice, and race on numba's cache index."""

    @property
    def _numba_type_(self) -> Any:
        return self.callee._numba_type_ if short_cuts_work() else super()._numba_type_

    def compile(self, sig: Any) -> Any:
        lock = FileLock(self.lock_file) if self.lock_file else nullcontext()
        with global_compiler_lock, lock, _Compilation():
            entry_point = super().compile(sig)
        self.mark_ready()
        return entry_point

    def mark_ready(self) -> None:
        _ready.add(self)
        for name in self.py_func.__code__.co_names:
            called = self.py_func.__globals__.get(name)
            if isinstance(called, _Kernel) and called not in _ready:
                called.mark_ready()


class _Compilation(event.Listener):
    """Hears from numba only if the cache lacks the kernel."""

    def __enter__(self) -> None:
        self._begun = False
        self._undo = ExitStack()
        if gc.isenabled():
            gc.disable()  # the compiler makes millions of objects, and little garbage
            self._undo.callback(gc.enable)
        self._undo.enter_context(event.install_listener("numba:compile", self))

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def on_start(self, _: object) -> None:
        if not self._begun:
            self._begun = True
            self._begin()
        self._report()

    def on_end(self, _: object) -> None:
        self._report()

    def _begin(self) -> None:
        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            raise InputError("NUMBA_DISABLE_JIT is set, but risemu's kernels cannot run without compiling; unset it")
        self._undo.callback(compile_progress.report, None)
        self._report()
        if short_cuts_work():
            self._undo.enter_context(callees_linked_only())

    def _report(self) -> None:
        done = sum(each in _ready or bool(each.callee.overloads) for each in _imported)
        compile_progress.report(done / len(_imported))
