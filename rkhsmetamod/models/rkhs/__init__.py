"""The sparse kernel ANOVA metamodel."""
