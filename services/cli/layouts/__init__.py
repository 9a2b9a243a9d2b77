"""How the reports that are more than one table look on a terminal or on paper, in a module for each subject."""
