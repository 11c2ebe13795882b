"""5G NR's LDPC code, 3GPP TS 38.212: arrays in, arrays out. Start at `transport.py`."""
