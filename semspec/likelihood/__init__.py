"""The observed-data likelihood, on which criteria, Bayes factors and per-row results rest."""
