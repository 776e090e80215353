"""Running a user's Monte Carlo code on draws of our choosing.

Each draw that it makes is the quantile of one standard normal. The normals that a call has read, in
order, are its trace, and they alone decide what it returns.
"""
