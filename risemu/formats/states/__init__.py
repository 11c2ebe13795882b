"""An element's measured states: tables and Touchstone files."""
