"""Reads tables as people and spreadsheets save them, for imports and plans alike."""
