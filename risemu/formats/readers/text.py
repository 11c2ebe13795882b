"""Text files as people save them. This is the one place where bytes become text."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from risemu.errors import InputError

MAX_TEXT_BYTES = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_TOML_HINTS = (
    (r"=\s*[-+]?\d+,\d", "write decimals with a point, and lists in [brackets]"),
    (r"^[^#]*;", "TOML has no semicolons: separate a list's items by commas, and start comments with #"),
    ("[“”‘’„]", "use plain quotes"),
    (r'=\s*"[^"]*\\', "put a Windows path in 'single quotes'"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[A-Za-z]", 'put text in "quotes"'),
)


def decode(data: bytes, legacy: bool = False) -> str:
    """UTF-8, -16 or -32, with or without a byte-order mark; every line end becomes a line feed.

    With `legacy`, anything else is read as Windows-1252, which keeps the ASCII of every code page.
    """
    unmarked = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8"
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), unmarked)
    text = data.decode(encoding, "replace")
    if legacy and encoding == "utf-8" and text.encode() != data:
        text = "".join(_utf8_or_legacy(line) for line in data.splitlines(keepends=True))
    text = text.replace("\r\n", "\n")  # far quicker than the pattern, which few files then need
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text)
    return text.lstrip("\ufeff").rstrip("\x1a")


def _utf8_or_legacy(line: bytes) -> str:
    """Files get mixed: a row is appended by another program."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, legacy: bool = False) -> str:
    """`legacy` is for files in which only ASCII has a meaning, so that their code page does not matter."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit} bytes for such a file")
    text = decode(data, legacy)
    if "\0" not in text and (legacy or "\ufffd" not in text):
        return text
    # A legacy code page cannot be told from another, which matters nowhere in a comment.
    for number, line in enumerate(text.split("\n"), 1):
        if (not legacy and "\ufffd" in re.sub(r"#[^\"']*$|^\s*#.*", "", line)) or "\0" in line:
            raise InputError(f"{path}, line {number}: this is not UTF-8 or UTF-16 text; save it as UTF-8")
    return text


def read_toml(path: Path) -> dict[str, Any]:
    # Text pasted from a web page or a word processor brings no-break spaces; those within quotes are meant.
    text = re.sub(r""""[^"\n]*"|'[^'\n]*'|(\xa0)""", lambda match: " " if match[1] else match[0], read_text(path))
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.rstrip().split("\n")[int(place[1]) - 1 if place else -1 :][:1] or [""]
        hint = next((f"; {hint}" for pattern, hint in _TOML_HINTS if re.search(pattern, line[0])), "")
        raise InputError(f"{path} is not valid TOML: {error} in {line[0].strip()[:80]!r}{hint}") from None
