"""The surface: its design, its elements' states, and what it does to a wave."""
