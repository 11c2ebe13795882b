"""Our packages have plain names, which a file of the user's can take. Importing this needs none of them."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("controller", "hw_model", "protocol", "ue_emulator")


@cache
def refuse_shadowing() -> None:
    """Raises ImportError with the file that is in the way."""
    ours = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).resolve() != (ours / name / "__init__.py").resolve():
            raise ImportError(
                f"{spec.origin} is in the way of risemu's own package '{name}'; rename it, or run from another folder",
                name=name,
                path=spec.origin,
            )
