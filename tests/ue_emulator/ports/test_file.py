import os

import pytest

from ue_emulator.link.errors import PortFailure
from ue_emulator.ports.file import FileSender

SIZE = 100_000


def rewrite_keeping_the_time(path):
    before = path.stat()
    with path.open("r+b") as file:
        file.write(b"x" * SIZE)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def replace(path):
    path.with_name("new").write_bytes(bytes(SIZE))
    path.with_name("new").replace(path)


CHANGES = {
    "cut": lambda path: os.truncate(path, 5000),
    "grown": lambda path: os.truncate(path, 2 * SIZE),
    "rewritten": rewrite_keeping_the_time,
    "replaced": replace,
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_file_that_changes_gets_no_ending(tmp_path, change):
    (path := tmp_path / "file").write_bytes(bytes(SIZE))
    with path.open("rb") as file:
        source = FileSender(file).source
        source.take(1000, 0)
        CHANGES[change](path)
        with pytest.raises(PortFailure, match="has changed"):
            while True:
                assert source.take(1000, 0).from_user
