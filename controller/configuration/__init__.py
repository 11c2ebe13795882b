"""Configuration policies, which decide before each frame whether the surface trains."""
