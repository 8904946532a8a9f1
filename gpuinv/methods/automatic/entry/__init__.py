"""Explanations that compete with what the catalogue and the job say of an event."""
