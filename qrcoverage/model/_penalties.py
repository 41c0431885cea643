"""Separable convex penalties. A fit pays Σ_j r(√d·β_j), and each class here describes r."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from qrcoverage._base._arguments import Array, ArrayLike, brief, integer, non_negative, overridden
from qrcoverage._base._display import frozen
from qrcoverage._base._refusals import InvalidTypeError, Remedy

_DEFINITION = ("value", "prox")  # the methods that say what a penalty is


class Penalty(ABC):
    """A convex function r of one coefficient. Subclass it, with `value` and `prox`, for a penalty of your own.

    Both methods work entry by entry and must broadcast their arguments.

    Examples:
        >>> import numpy as np
        >>> import qrcoverage as qc
        >>> class Huber(qc.Penalty):
        ...     def value(self, b):
        ...         return np.where(np.abs(b) <= 1, b**2 / 2, np.abs(b) - 0.5)
        ...     def prox(self, x, step):
        ...         return x - step * np.clip(x / (1 + step), -1, 1)
        >>> float(Huber().envelope(3.0, 1.0))
        2.0
    """

    @abstractmethod
    def value(self, b: ArrayLike) -> Array:
        """Return r(b)."""

    @abstractmethod
    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        """Return argmin_b r(b) + (x − b)²/(2·step)."""

    def envelope(self, x: ArrayLike, step: ArrayLike) -> Array:
        """Return the Moreau envelope e_r(x; step) = min_b r(b) + (x − b)²/(2·step)."""
        x, step = np.asarray(x, dtype=np.float64), non_negative("step", step)
        b = self.prox(x, step)
        envelope: Array = self.value(b) + (x - b) ** 2 / (2 * np.where(step > 0, step, 1))
        return envelope

    def strengths(self) -> tuple[Array, Array] | None:
        """Return (λ1, λ2) if r(b) = λ1·|b| + λ2·b², and None otherwise.

        The solvers use closed forms for a penalty that declares its strengths, and only `value` and `prox` if not.
        A subclass that overrides either of those does not inherit the declaration.
        """
        return None

    def __repr__(self) -> str:
        settings = [f"{name}={brief(v)}" for name, v in vars(self).items() if isinstance(v, int | float | str)]
        return f"{type(self).__name__}({', '.join(settings)})"


@dataclass(frozen=True, eq=False, repr=False)
class _ElasticPenalty(Penalty):
    """The formulas that L1, L2 and the elastic net share. The fields of a subclass are its strengths."""

    @abstractmethod
    def strengths(self) -> tuple[Array, Array]: ...

    def value(self, b: ArrayLike) -> Array:
        """Return r(b) = λ1·|b| + λ2·b²."""
        b = np.asarray(b, dtype=np.float64)
        l1, l2 = self.strengths()
        r: Array = l1 * np.abs(b) + l2 * b**2
        return r

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        """Return sign(x)·max(|x| − λ1·step, 0) / (1 + 2·λ2·step): a soft threshold, then a shrinkage."""
        x, step = np.asarray(x, dtype=np.float64), non_negative("step", step)
        l1, l2 = self.strengths()
        b: Array = (x - np.clip(x, -l1 * step, l1 * step)) / (1 + 2 * l2 * step)
        return b

    def _store(self, name: str, strength: ArrayLike) -> None:
        array = non_negative(f"the penalty strength {name}", strength)
        object.__setattr__(self, name, frozen(array) if array.ndim else float(array))

    def _arguments(self) -> tuple[float | Array, ...]:
        return tuple(getattr(self, field.name) for field in fields(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in state.keys() & {"lam", "l1", "l2"}:
            if isinstance(state[name], np.ndarray):
                state[name].flags.writeable = False

    def __eq__(self, other: object) -> bool:
        mine, theirs = vars(self), vars(other) if type(other) is type(self) else {}
        return mine.keys() == theirs.keys() and all(np.array_equal(mine[name], theirs[name]) for name in mine)

    def __hash__(self) -> int:
        return hash((type(self), *(tuple(np.ravel(strength)) for strength in self._arguments())))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(map(brief, self._arguments()))})"


@dataclass(frozen=True, eq=False, repr=False, init=False)
class L1(_ElasticPenalty):
    """The lasso penalty r(b) = λ·|b|, so that a fit pays √d·λ·‖β‖₁.

    Args:
        lam: The strength λ ≥ 0, or for the theory an array of them. 0 means no penalty.
    """

    lam: float | Array

    def __init__(self, lam: ArrayLike) -> None:
        self._store("lam", lam)

    @classmethod
    def from_alpha(cls, alpha: ArrayLike, n: int, d: int) -> Self:
        """Return the penalty of "mean loss + α·‖β‖₁", scikit-learn's scale: λ = α·n/√d."""
        return cls(non_negative("alpha", alpha) * integer("n", n, 1) / np.sqrt(integer("d", d, 1)))

    def strengths(self) -> tuple[Array, Array]:
        """Return (λ, 0)."""
        return np.asarray(self.lam), np.zeros(())


@dataclass(frozen=True, eq=False, repr=False, init=False)
class L2(_ElasticPenalty):
    """The ridge penalty r(b) = λ·b², so that a fit pays d·λ·‖β‖².

    Args:
        lam: The strength λ ≥ 0, or for the theory an array of them. 0 means no penalty.
    """

    lam: float | Array

    def __init__(self, lam: ArrayLike) -> None:
        self._store("lam", lam)

    @classmethod
    def from_alpha(cls, alpha: ArrayLike, n: int, d: int) -> Self:
        """Return the penalty of "mean loss + α·‖β‖²", the scale of the paper's grids: λ = α·n/d."""
        return cls(non_negative("alpha", alpha) * integer("n", n, 1) / integer("d", d, 1))

    def strengths(self) -> tuple[Array, Array]:
        """Return (0, λ)."""
        return np.zeros(()), np.asarray(self.lam)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class ElasticNet(_ElasticPenalty):
    """The penalty r(b) = λ1·|b| + λ2·b²: the sum of `L1(l1)` and `L2(l2)`.

    Args:
        l1: The strength λ1 ≥ 0, or for the theory an array of them.
        l2: The strength λ2 ≥ 0, likewise.
    """

    l1: float | Array
    l2: float | Array

    def __init__(self, l1: ArrayLike, l2: ArrayLike) -> None:
        self._store("l1", l1)
        self._store("l2", l2)

    def strengths(self) -> tuple[Array, Array]:
        """Return (λ1, λ2)."""
        return np.asarray(self.l1), np.asarray(self.l2)


@dataclass(frozen=True, eq=False, repr=False)
class ScaledPenalty(Penalty):
    """The penalty factor·r(b), which gives a penalty of your own a strength. `best_correction` returns one for it.

    Args:
        penalty: The penalty r.
        factor: A number of at least 0, or for the theory an array of them. A fit takes one number, as in
            `ScaledPenalty(best.penalty.penalty, best.penalty.factor[0])`.
    """

    penalty: Penalty
    factor: float | Array

    def __post_init__(self) -> None:
        penalty, earlier = unscaled(as_penalty(self.penalty))
        factor = non_negative("factor", self.factor) * earlier
        object.__setattr__(self, "penalty", penalty)
        object.__setattr__(self, "factor", frozen(factor) if factor.ndim else float(factor))

    def __repr__(self) -> str:
        return f"ScaledPenalty({self.penalty!r}, {brief(self.factor)})"

    def strengths(self) -> tuple[Array, Array] | None:
        """Return the multiples of the strengths of r, if it declares any, and zeros for a factor of 0."""
        strengths = closed_form(self.penalty) if np.any(self.factor) else (np.zeros(()), np.zeros(()))
        return None if strengths is None else (self.factor * strengths[0], self.factor * strengths[1])

    def value(self, b: ArrayLike) -> Array:
        """Return factor·r(b)."""
        return self.factor * self.penalty.value(b)

    def prox(self, x: ArrayLike, step: ArrayLike) -> Array:
        """Return prox_r(x; factor·step)."""
        return self.penalty.prox(x, self.factor * np.asarray(step, dtype=np.float64))


_NO_PENALTY = L2(0.0)


def closed_form(penalty: Penalty) -> tuple[Array, Array] | None:
    """Return (λ1, λ2) if the penalty is λ1·|b| + λ2·b². Use this and not `strengths`, which a subclass may outdate."""
    declaring = next(kind for kind in type(penalty).__mro__ if "strengths" in vars(kind))
    return None if overridden(penalty, _DEFINITION, declaring) else penalty.strengths()


def scaled(penalty: Penalty, factor: float | Array) -> Penalty:
    """Return the penalty factor·r, in the same built-in class if it has one."""
    if isinstance(penalty, _ElasticPenalty):
        built_in = next(kind for kind in type(penalty).__mro__ if kind.__module__ == __name__)
        if not overridden(penalty, (*_DEFINITION, "strengths", "__init__"), built_in):
            return type(penalty)(*(strength * factor for strength in penalty._arguments()))
    return ScaledPenalty(penalty, factor)


def unscaled(penalty: Penalty) -> tuple[Penalty, float | Array]:
    """Return r and the factor of a penalty factor·r."""
    if isinstance(penalty, ScaledPenalty) and not overridden(penalty, _DEFINITION, ScaledPenalty):
        return penalty.penalty, penalty.factor
    return penalty, 1.0


def as_single_penalty(penalty: object) -> Penalty:
    """Return the `penalty` argument of a function that, unlike `predict`, takes no array of strengths."""
    checked = as_penalty(penalty)
    if any(np.ndim(strength) for strength in closed_form(checked) or [unscaled(checked)[1]]):
        raise InvalidTypeError(
            f"must have a single strength here, got {penalty!r}",
            argument="penalty",
            remedies=["loop over the strengths"],
        )
    return checked


def is_absent(penalty: Penalty | None) -> bool:
    """Tell whether a penalty of a single strength is known to be zero."""
    strengths = closed_form(as_single_penalty(penalty))
    return strengths is not None and not any(strengths)


def as_penalty(penalty: object) -> Penalty:
    """Return the `penalty` argument of a public function as a Penalty. None becomes one of strength 0."""
    if penalty is None:
        return _NO_PENALTY
    if not isinstance(penalty, Penalty):
        raise InvalidTypeError(
            f"must be None, L1(lam), L2(lam), ElasticNet(l1, l2) or another Penalty, got {brief(penalty)}",
            argument="penalty",
        )
    if isinstance(penalty, _ElasticPenalty) and any(map(np.ndim, penalty.strengths())) and not closed_form(penalty):
        raise InvalidTypeError(
            f"must have a single strength if it overrides value or prox, got {penalty!r}",
            argument="penalty",
            remedies=[Remedy("give the array to {}", "ScaledPenalty")],
        )
    return penalty
