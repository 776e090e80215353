"""The estimators, with the scikit-learn interface."""
