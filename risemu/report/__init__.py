"""The report that every run with a results folder gets: one HTML page, and its pictures."""
