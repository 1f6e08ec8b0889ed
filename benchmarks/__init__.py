"""Speed, memory and the long sweeps. docs/benchmarks.md gives the results."""
