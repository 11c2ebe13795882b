"""The live page: what the controller tells it, and the process that serves it."""
