"""Error budgets: how far a given sensor lets a position drift."""
