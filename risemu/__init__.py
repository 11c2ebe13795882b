"""Emulator of the firmware in a receiving reconfigurable intelligent surface."""
