"""Where packets come from and go to. `port.py` is the interface."""
