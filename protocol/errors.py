"""A peer's violation and our own misuse are different errors."""

from protocol.messages import ErrorCode


class PeerError(Exception):
    """The other side sent something that must be refused. It has changed nothing."""

    def __init__(self, code: ErrorCode, detail: str) -> None:
        super().__init__(f"{code}: {detail}")
        self.code: ErrorCode = code
        self.detail = detail[:256]


class LocalError(Exception):
    """Our own code asked a state machine for a step that its table does not allow."""
