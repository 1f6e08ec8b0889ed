"""From a problem to a certificate: which models are solved, how, and in what order."""
