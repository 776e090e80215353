from ._cases import CASES as CASES
