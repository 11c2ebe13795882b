"""Carrying messages: over ZeroMQ or in memory, with access control and injected faults."""
