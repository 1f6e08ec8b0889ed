"""Optimisation models of a case: the relaxations, and the AC and DC problems."""
