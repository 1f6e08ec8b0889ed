"""Affine expressions, convex and nonlinear programs, and chordal graphs. No grid is here."""
