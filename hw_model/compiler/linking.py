"""Sparing the compiler the machine code of functions that Python never calls.

numba optimizes each function together with all of its callees and generates code for the lot, so a kernel five calls
deep is compiled five times. A function without a Python wrapper can only ever be linked into its callers, and may stay
as LLVM's intermediate code until then. This module leans on numba's internals; `dispatcher.py` checks that it works.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

_STEPS = ("_optimize_functions", "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals")
_FUNCTION = "_ZN"
_WRAPPER = "_ZN7cpython"


class _Library(JITCodeLibrary):
    _linked_only = False

    def _optimize_functions(self, module: Any) -> None:
        """A light pass will do, as the kernel that they end up in is optimized in full."""
        if not hasattr(self._codegen, "_pass_builder"):  # before numba 0.62
            super()._optimize_functions(module)
            return
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager(opt=1)
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        names = [function.name for function in self._final_module.functions if not function.is_declaration]
        self._linked_only = any(name.startswith(_FUNCTION) for name in names) and not self._wrapped
        if not self._linked_only:
            super()._optimize_final_module()

    def finalize(self) -> None:
        # Asked before the callees are linked in, as some of numba's own bring a wrapper.
        self._wrapped = any(function.name.startswith(_WRAPPER) for function in self._final_module.functions)
        super().finalize()

    def _finalize_final_module(self) -> None:
        if self._linked_only:
            self._finalize_dynamic_globals()
            self._finalized = True
        else:
            super()._finalize_final_module()

    @property
    def codegen(self) -> Any:
        """Without machine code, there is no global variable to keep the function's environment in."""
        return SimpleNamespace(set_env=lambda *_: None) if self._linked_only else self._codegen


@contextmanager
def callees_linked_only() -> Iterator[None]:
    """Hold numba's compiler lock around this. Raises AttributeError for a numba that compiles in other steps."""
    codegen = cpu_target.target_context.codegen()
    if type(codegen)._library_class is not JITCodeLibrary or not all(hasattr(JITCodeLibrary, step) for step in _STEPS):
        raise AttributeError("numba's code library has changed")
    codegen._library_class = _Library
    try:
        yield
    finally:
        del codegen._library_class
