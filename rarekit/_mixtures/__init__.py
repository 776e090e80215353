"""Student mixtures in a few learnt directions, which kernels and importance sampling fit."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach(__name__, ["mixture_loops", "subspace_loops"])  # need Numba
