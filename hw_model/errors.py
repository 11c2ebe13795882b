"""The error for bad input. It lives this low so that every package can raise it."""


class InputError(ValueError):
    """A file, key, value or option is wrong. The command exits with status 2."""

    __module__ = "risemu.errors"  # where users meet it
