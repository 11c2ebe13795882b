"""Following a note's advice as a user would: by pasting it into a shell."""

import shlex


def advised(caplog, name):
    """The words after "use" in the one note on the unused `name`."""
    (text,) = [message for message in caplog.messages if f"{name!r} is not used" in message]
    return shlex.split(text.rpartition(", use ")[2])
