"""Penalties as a user would write them: a value and a prox, and nothing else."""

import numpy as np

import qrcoverage as qc


class OwnElasticNet(qc.Penalty):
    def __init__(self, l1, l2):
        self.l1, self.l2 = l1, l2

    def value(self, b):
        return self.l1 * np.abs(b) + self.l2 * b**2

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.abs(x) - self.l1 * step, 0) / (1 + 2 * self.l2 * step)


class Huber(qc.Penalty):
    def value(self, b):
        return 0.3 * np.where(np.abs(b) <= 1, b**2 / 2, np.abs(b) - 0.5)

    def prox(self, x, step):
        step = 0.3 * step
        return np.where(np.abs(x) <= 1 + step, x / (1 + step), x - step * np.sign(x))


class NonNegative(qc.Penalty):
    def value(self, b):
        return np.where(b >= 0, 0.0, np.inf)

    def prox(self, x, step):
        return np.maximum(x, 0)


class Box(qc.Penalty):
    def value(self, b):
        return np.where(np.abs(b) <= 3, 0.0, np.inf)

    def prox(self, x, step):
        return np.clip(x, -3, 3)


class DeadZone(qc.Penalty):
    def value(self, b):
        return np.maximum(np.abs(b) - 3, 0)

    def prox(self, x, step):
        return np.sign(x) * np.maximum(np.minimum(np.abs(x), 3), np.abs(x) - step)
