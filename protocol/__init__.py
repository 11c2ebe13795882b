"""The wire protocol: messages, codec, both roles as state machines, and the ZeroMQ link."""
