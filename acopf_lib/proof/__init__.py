"""The verifier, and the certificate that it reads. It imports only `grid` and `base`."""
