"""The coverage of a fit to rows that are drawn from a given population.

These results go past the paper. They are derived heuristically and confirmed by simulation, not proved. Start at
`_population.py`. A table goes on to `_table_solver.py`, and Gaussian rows to `_gaussian_solver.py`.
"""
