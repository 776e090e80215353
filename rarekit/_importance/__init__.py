"""Importance sampling and FORM. Other families use only the names here."""

from rarekit._importance.estimator import SplittingImportanceSampling
from rarekit._importance.form import FORM

__all__ = ["FORM", "SplittingImportanceSampling"]
