"""The emulated hardware: codebooks, waveguides, RF chains, propagation, and the board that joins them."""
