"""The receiving front end: waveguides or sensors, RF chains and converters."""
