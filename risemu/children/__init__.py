"""Child processes of any kind: starting, hearing and ending them. Nothing here knows what they run."""
