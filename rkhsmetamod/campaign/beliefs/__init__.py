"""Beliefs: a campaign's Bayesian models of the output."""
