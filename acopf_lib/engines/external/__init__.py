"""One wrapper for each solver that is not our own."""
