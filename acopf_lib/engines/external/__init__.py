"""One wrapper for each solver that is not our own. `clarabel.py` is the simplest."""
