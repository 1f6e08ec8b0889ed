"""What the notebooks share: stored runs, tables and figures."""
