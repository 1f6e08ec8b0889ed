"""Certificates: what they hold, their file, and the verifier. Imports only `grid`."""
