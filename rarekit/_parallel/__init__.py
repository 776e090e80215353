"""Spreading work over joblib's workers or an executor's."""
