from ._dimacs import Formula as Formula, read_dimacs as read_dimacs
from ._problem import sat as sat
