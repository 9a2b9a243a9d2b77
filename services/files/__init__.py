"""Reads tables as people and spreadsheets save them: for imports, plans, triangles and mortality."""
