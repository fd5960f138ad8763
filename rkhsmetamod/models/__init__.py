"""scikit-learn estimators: a folder for each method, and what they share."""
