"""Reads from the views that the processors and several reports share. Nothing here writes."""
