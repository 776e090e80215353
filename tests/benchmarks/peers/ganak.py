"""Ganak, an exact counter of solutions."""

import time

import pyganak

from rarekit_sat import read_dimacs


def seconds_to_count(path):
    """The CPU time for a DIMACS file. Call it under a time limit."""
    formula, started = read_dimacs(path), time.process_time()
    counter = pyganak.Counter()
    counter.new_vars(formula.n_variables)
    counter.add_clauses(formula.clauses)
    counter.count()
    return time.process_time() - started
