"""scikit-learn estimators, one method each."""
