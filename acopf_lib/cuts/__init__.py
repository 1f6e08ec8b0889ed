"""Linear cuts: separation, the pool, and the cutting-plane algorithm."""
