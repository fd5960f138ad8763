"""Draws tables and arrays on matplotlib axes. It knows no model, and loads matplotlib only to draw."""
