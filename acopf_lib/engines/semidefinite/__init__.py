"""The interior-point engine, extended to Hermitian blocks that overlap along a clique tree."""
