"""The real state machines in virtual time, under seeded faults."""
