"""How a port tells the link layer of trouble."""


class Undeliverable(Exception):
    """A packet has crossed the link, but cannot be passed on. It counts as dropped, and the link goes on."""


class PortFailure(Exception):
    """The port cannot go on. The message names the cause, for the user."""
