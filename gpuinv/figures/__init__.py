"""Figures and the report, drawn from a stored result alone."""
