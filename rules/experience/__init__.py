"""The experience modifier (EM): its formulas, and the adjustments that lead to the one that is charged."""
