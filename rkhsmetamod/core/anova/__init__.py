"""The functional ANOVA (Hoeffding) decomposition of a function into main effects and interactions."""
