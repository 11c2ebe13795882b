"""Writing results: whole or not at all, and never over earlier ones unasked."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from risemu.errors import InputError

FORMAT_VERSION = 1


def refuse_existing(path: Path, overwrite: bool) -> None:
    if not overwrite and os.path.lexists(path):
        raise InputError(f"{path} exists already; choose another place, or pass --overwrite")


def spare_inputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Not even --overwrite may destroy what the command reads."""
    replaced = {path.resolve() for path in outputs}
    for path in inputs:
        if path.resolve() in replaced:
            raise InputError(f"the results would replace the input {path}; choose another --out")


@contextmanager
def write_atomically(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a hidden file to write, which takes `path`'s place once it is complete."""
    refuse_existing(path, overwrite)
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        refuse_existing(path, overwrite)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_text(path: Path, text: str, overwrite: bool) -> None:
    with write_atomically(path, overwrite) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def claim_folder(folder: Path, patterns: Iterable[str], overwrite: bool) -> None:
    """Make sure that `folder` exists and holds nothing that matches `patterns`. Other files are left alone."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise InputError(f"cannot write to {folder}: Permission denied")
        for path in [path for pattern in patterns for path in folder.glob(pattern)]:
            refuse_existing(path, overwrite)
            path.unlink()
    except OSError as error:
        raise InputError(f"cannot use {folder} as a folder for results: {error.strerror}") from error


def csv_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
