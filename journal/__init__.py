"""The append-only journal, its one door, and the other tables that a rebuild cannot recompute."""
