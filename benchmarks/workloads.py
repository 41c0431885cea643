"""The problems that the benchmark times, and how an answer to each is judged. Only NumPy is needed here."""

from dataclasses import dataclass, replace

import numpy as np

TAU = 0.9


@dataclass(frozen=True)
class Workload:
    """Gaussian data of one size, and a job to do on it.

    Attributes:
        job: "fit", "path", "interval" or "cutoffs".
        l1: The α of "mean loss + α·‖β‖₁".
        l2: The α of "mean loss + α·‖β‖²".
        count: The number of levels of a path, of penalties of an interval, or of test rows for cutoffs.
    """

    job: str
    n: int
    d: int
    l1: float = 0.0
    l2: float = 0.0
    count: int = 0

    def __str__(self):
        size = f"{self.n:,} × {self.d:,}"
        if self.job == "interval":
            return f"level-adjusted interval, {size}, {self.count} penalties"
        if self.job == "path":
            return f"{self.count} levels, {size}"
        if self.job == "cutoffs":
            return f"dual threshold, {size}, {self.count:,} test rows"
        penalty = f"L1 with α = {self.l1}" if self.l1 else f"L2 with α = {self.l2}" if self.l2 else "unpenalised"
        return f"{penalty}, {size}"

    @property
    def levels(self):
        """The levels that are fitted."""
        return np.arange(1, self.count + 1) / (self.count + 1) if self.job == "path" else np.array([TAU])

    def miniature(self):
        """Return the same job at a size that only loads the code."""
        return replace(self, n=150, d=2, count=min(self.count, 2))

    def data(self):
        """Return X, y and the test rows, the same in every process."""
        rng = np.random.default_rng(0)
        X = rng.normal(size=(self.n, self.d))
        y = X @ rng.normal(size=self.d) / np.sqrt(self.d) + rng.normal(size=self.n)
        return X, y, rng.normal(size=(self.count if self.job == "cutoffs" else 0, self.d))

    def error(self, answer, ours):
        """Return how far a solver's answer is from ours.

        For fits, the answer is each (β0, β) and this is the largest relative excess of an objective; for cutoffs,
        the largest difference; and for an interval, the largest difference in the leave-one-out coverage of a tail.
        """
        answer, ours = np.asarray(answer), np.asarray(ours)
        if self.job in ("fit", "path"):
            return float(np.max(self._objectives(answer) / self._objectives(ours) - 1))
        return float(np.abs(np.subtract(answer, ours, out=np.zeros(ours.size), where=answer != ours)).max())

    def _objectives(self, answer):
        (X, y, _), w, tau = self.data(), answer.reshape(-1, self.d + 1).T, self.levels
        r = y[:, None] - w[0] - X @ w[1:]
        return np.maximum(tau * r, (tau - 1) * r).mean(0) + (self.l1 * np.abs(w[1:]) + self.l2 * w[1:] ** 2).sum(0)


COMPARED = [
    Workload("fit", 200, 20),
    Workload("fit", 400, 100),
    Workload("fit", 2000, 400),
    Workload("fit", 20_000, 50),
    Workload("fit", 2000, 400, l2=0.02),
    Workload("fit", 2000, 400, l1=0.01),
    Workload("path", 2000, 200, count=99),
    Workload("interval", 400, 80, count=41),
    Workload("cutoffs", 400, 99, count=100),
]

# Each pair differs by a factor of ten in one size.
SCALED = [
    (Workload("fit", 20_000, 50), Workload("fit", 200_000, 50)),
    (Workload("fit", 100_000, 10), Workload("fit", 1_000_000, 10)),
    (Workload("fit", 2000, 400, l2=0.02), Workload("fit", 20_000, 400, l2=0.02)),
    (Workload("fit", 200, 2000, l2=0.02), Workload("fit", 200, 20_000, l2=0.02)),
    (Workload("interval", 400, 80, count=41), Workload("interval", 4000, 80, count=41)),
    (Workload("interval", 400, 80, count=41), Workload("interval", 400, 80, count=410)),
    (Workload("cutoffs", 400, 99, count=100), Workload("cutoffs", 400, 99, count=1000)),
]
