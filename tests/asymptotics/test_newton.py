"""Newton's method, on systems that have nothing to do with quantiles."""

from dataclasses import dataclass

import numpy as np
import pytest

from qrcoverage.asymptotics._numerics._systems import forward_differences, newton


@dataclass
class Exponentials:
    """exp(A·x) = target, whose root is A⁻¹·log(target)."""

    A: np.ndarray
    target: np.ndarray

    def take(self, index):
        return Exponentials(self.A, self.target[:, index])

    def linearise(self, x):
        copies = np.tile(self.target, len(x) + 1)
        return forward_differences(lambda x: np.exp(self.A @ x) - copies, x, np.full_like(x, 1e-7))


@pytest.mark.parametrize("unknowns", [1, 2, 3, 5])
def test_any_number_of_unknowns_and_a_point_with_no_root(unknowns):
    rng = np.random.default_rng(unknowns)
    A, target = np.eye(unknowns) + 0.1 * rng.random((unknowns, unknowns)), rng.uniform(0.2, 5, (unknowns, 8))
    target[:, 0] = -1
    with np.errstate(all="ignore"):
        root = newton(Exponentials(A, target), np.zeros_like(target))
    assert root.converged.tolist() == [False] + [True] * 7
    assert (root.x + root.last_step)[:, 1:] == pytest.approx(np.linalg.solve(A, np.log(target[:, 1:])), abs=1e-13)
