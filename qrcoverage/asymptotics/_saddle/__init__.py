"""The paper's asymptotic program (B.2): its objective, its equations, and their solution.

Read `_objective.py`, then `_equations.py`, and then the two halves that it joins, `_loss_side.py` and
`_penalty_side.py`.
"""
