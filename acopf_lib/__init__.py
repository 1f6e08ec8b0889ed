"""Certified lower bounds for AC optimal power flow."""
