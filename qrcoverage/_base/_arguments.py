"""The types of numbers, and the checks of arguments. Each error names the argument, its value and what is allowed."""

import numbers
from collections.abc import Collection, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike as ArrayLike, NDArray

from ._refusals import InvalidTypeError, InvalidValueError, Remedy

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Index: TypeAlias = NDArray[np.intp]

Number: TypeAlias = Any
"""A float when every argument was a single number, and otherwise a read-only array of their broadcast shape."""

EPSILON = float(np.finfo(np.float64).eps)
# Stands in for 0 under a logarithm or a division. It leaves a few orders of magnitude before floats lose digits.
TINY = 1e-300
LEVEL_ROUNDING = 1e-15  # by which levels may differ that were meant to be equal, such as a typed −0.1 and 0.9 − 1
COUNT_ROUNDING = 1e-9  # the same for a number of rows, such as n·τ

_BRIEF_LENGTH = 60  # of a value in a message, which leaves room on the line for what is allowed
_LARGEST_COUNT = 1e15  # floats tell all whole numbers up to here apart


def real_array(name: str, value: object) -> Array:
    """Return a finite float64 copy of `value`."""
    try:
        raw = np.asarray(value)
        if value is None or raw.dtype.kind not in "iufO" or (raw.dtype.kind == "O" and _holds_text(raw)):
            raise TypeError
        array = raw.astype(np.float64)
    except (TypeError, ValueError):
        raise InvalidTypeError(
            f"must be a real number or an array of real numbers, got {brief(value)}", argument=name
        ) from None
    if np.ma.is_masked(value):
        raise InvalidValueError("has masked entries", argument=name, remedies=["drop or fill them first"])
    require(name, array, np.isfinite(array), "finite")
    return array


def real_number(name: str, value: object) -> float:
    """Return `value` as one finite float."""
    return single(name, real_array(name, value))


def single(name: str, array: Array) -> float:
    """Return the number in a zero-dimensional array."""
    if array.ndim:
        raise InvalidTypeError(f"must be a single number here, got an array of shape {array.shape}", argument=name)
    return float(array)


def non_negative(name: str, value: object) -> Array:
    """Return `value` as a finite array with no negative entry."""
    array = real_array(name, value)
    require(name, array, array >= 0, "at least 0")
    return array


def levels(name: str, value: object) -> Array:
    """Return `value` as an array of quantile levels, strictly between 0 and 1."""
    array = real_array(name, value)
    inside = (array > 0) & (array < 1)
    if not inside.all():
        first = array[~inside].flat[0]
        remedies = [f"for {first:g}% write {first / 100:g}"] if 1 < first < 100 else []
        require(name, array, inside, "strictly between 0 and 1", remedies)
    return array


def level(name: str, value: object) -> float:
    """Return `value` as one quantile level."""
    if type(value) is float and 0 < value < 1:  # the general way would show in the time of a small fit
        return value
    return single(name, levels(name, value))


def integer(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return `value` as an int within the given limits."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InvalidTypeError(f"must be an integer, got {brief(value)}", argument=name)
    number = int(value)
    if number < minimum or (maximum is not None and number > maximum):
        allowed = f"at least {minimum}" if maximum is None else f"from {minimum} to {maximum}"
        raise InvalidValueError(f"must be {allowed}, got {number}", argument=name)
    return number


def counts(name: str, value: object, minimum: int) -> Array:
    """Return `value` as an array of whole numbers. A float such as 1e4 will do."""
    array = real_array(name, value)
    require(name, array, (array % 1 == 0) & (array <= _LARGEST_COUNT), f"a whole number up to {_LARGEST_COUNT:g}")
    require(name, array, array >= minimum, f"at least {minimum}")
    return array


def choice(name: str, value: object, allowed: Collection[str]) -> str:
    """Return `value` if it is one of the `allowed` words."""
    if not isinstance(value, str) or value not in allowed:
        raise InvalidValueError(f"must be one of {', '.join(map(repr, allowed))}, got {brief(value)}", argument=name)
    return value


def require(
    name: str, array: Array, good: Mask | np.bool_, allowed: str, remedies: Iterable[Remedy | str] = ()
) -> None:
    """Refuse the first entry of `array` that is not `good`."""
    if good.all():
        return
    index = tuple(map(int, np.unravel_index(np.argmin(good), array.shape)))
    raise InvalidValueError(
        f"must be {allowed}, got {array[index]:.15g}", argument=name, index=index, remedies=remedies
    )


def brief(value: object) -> str:
    """Return a repr of `value` that fits in a one-line message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= _BRIEF_LENGTH else text[: _BRIEF_LENGTH - 3] + "..."


def _holds_text(objects: NDArray[Any]) -> bool:
    return any(isinstance(item, str | bytes) for item in objects.flat)


def refuse_disorder(lower: ArrayLike, upper: ArrayLike) -> None:
    """Raise unless each lower level of an interval is below its upper one."""
    lower, upper = np.ravel(lower), np.ravel(upper)
    if (wrong := lower >= upper).any():
        i = np.argmax(wrong)
        hint = "swap them" if lower[i] > upper[i] else "equal levels give the same fit twice"
        problem = f"must be below upper, got lower = {lower[i]:.15g} and upper = {upper[i]:.15g}"
        raise InvalidValueError(problem, argument="lower", remedies=[hint])


def quantile_switch(estimator: object) -> str | None:
    """Return the setting that must be "quantile", and is not, for a scikit-learn estimator to follow its level."""
    if not getattr(type(estimator).__init__, "__module__", "").startswith("sklearn."):
        return None
    return next((name for name in ("loss", "strategy") if getattr(estimator, name, "quantile") != "quantile"), None)


def overridden(instance: object, methods: Iterable[str], since: type) -> list[str]:
    """Return the methods that `instance` does not take from the class `since`. Formulas for that class ignore them."""
    own = getattr(instance, "__dict__", {})
    return [name for name in methods if name in own or getattr(type(instance), name) is not getattr(since, name, None)]
