"""The bases of the scikit-learn estimators, and the pieces that they share."""
