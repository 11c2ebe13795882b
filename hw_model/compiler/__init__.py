"""How numba compiles and caches the kernels of every package. Start at `jit.py`."""
