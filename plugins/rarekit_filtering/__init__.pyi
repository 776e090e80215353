from ._finite import FiniteState as FiniteState
from ._gaussian import LinearGaussianFilter as LinearGaussianFilter
