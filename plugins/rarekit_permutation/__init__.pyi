from ._distributions import (
    Pairings as Pairings,
    Signs as Signs,
    SparseSubsets as SparseSubsets,
    Subsets as Subsets,
)
from ._enrichment import enrichment_test as enrichment_test
from ._files import read_gmt as read_gmt
from ._genes import enrichment_problem as enrichment_problem
from ._kernels import SignFlip as SignFlip, Swap as Swap
from ._null import permutation_problem as permutation_problem
from ._rankings import read_rnk as read_rnk
from ._test import PermutationResult as PermutationResult, permutation_test as permutation_test
