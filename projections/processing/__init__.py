"""The processors: the only code that writes the views."""
