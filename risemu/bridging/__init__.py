"""The bridge: other radios' samples pass through the surface, over ZeroMQ."""
