"""The semidefinite relaxation on cliques, and the linear cuts that it yields."""
