"""Beliefs that are linear in groups of features, as in the paper of Li, Liu and Powell."""
