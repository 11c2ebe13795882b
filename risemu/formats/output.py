"""Writing results: whole or not at all, and never over earlier ones unasked."""

import errno
import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from risemu.errors import InputError, RunError

FORMAT_VERSION = 1
_LONGEST_SUFFIX = 32
"""A draft keeps the suffix, by which writers choose a format, but must not get a name that is too long by that."""
_FAULTS_OF_THE_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def write_failure(path: Path | str, error: OSError) -> InputError | RunError:
    """A full disk is no fault of the user's input."""
    kind = RunError if error.errno in _FAULTS_OF_THE_DISK else InputError
    return kind(f"cannot write {path}: {error.strerror or error}")


def permissions_of(path: Path) -> os.stat_result | None:
    """Of an ordinary file that is about to be replaced. Raises OSError for a name that no file can have."""
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status if stat.S_ISREG(status.st_mode) else None


def keep_permissions(path: Path, earlier: os.stat_result) -> None:
    """The owner too, where this user may set it. A file system may know neither."""
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(path, earlier.st_uid, earlier.st_gid)
    with suppress(OSError):
        path.chmod(earlier.st_mode & 0o777)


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
    """Yields a hidden file to write, which takes `path`'s place, and its permissions, once it is complete."""
    refuse_existing(path, overwrite)
    draft = path.with_name(f".{secrets.token_hex(6)}{path.suffix[:_LONGEST_SUFFIX]}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if earlier := permissions_of(path):
            draft.touch(0o600)  # so that nobody reads meanwhile what they may not read afterwards
        yield draft
        refuse_existing(path, overwrite)
        if earlier:
            keep_permissions(draft, earlier)
        draft.replace(path)
    except OSError as error:
        raise write_failure(path, error) from error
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
        if error.errno in _FAULTS_OF_THE_DISK:
            raise write_failure(folder, error) from error
        raise InputError(f"cannot use {folder} as a folder for results: {error.strerror}") from error


def csv_text(text: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
