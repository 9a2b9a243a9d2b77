"""Turns loss runs, payroll, rosters and lists of policies into ordinary events."""
