"""The medium: each UE's true channel at any air time, from a model, a scene or a file."""
