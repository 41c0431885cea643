"""Restate the library's messages in terms of the flags that the user typed."""

import re

_ARGUMENTS = "gamma|tau|noise|signal|intercept|design|seed|scheduler|coverage|assurance|n|d"
_RULES = (
    (rf"^(?:the density of )?({_ARGUMENTS})(?= must | has | needs | = )", r"--\1"),
    (r"^n_jobs\b", "--jobs"),
    (r"\bn_samples\b", "n"),
    (r"; simulate gives the real figures", ""),
    (r", and (that )?a penalty of your own [^,]*", ""),
    (r"^folder\b", "--data"),
    (r" at index [\d, ]*\d", ""),
    (r"\bL([12])\(([^()]*)\)", r"--l\1 \2"),
    (r"\bor L1$", "or --l1"),
    (r"download=True, ", ""),
    (r"\bbest_correction\b", "qrcoverage correct"),
    (r"; use a continuous scipy\.stats distribution, a GaussianMixture.*", ""),
    (r", or use a GaussianMixture with few components", ""),
    (r"; pass a (large )?sample from it instead", ""),
)
_OTHER_POINTS = r"(, or|;) pass on_error='nan' to keep the other points"
_QUOTED = r"(?<!\w)'[^']*'(?!\w)"  # a value, such as the name of a check or of a user's column


def in_flags(message: str, command: str | None) -> str:
    """Return `message` with flags in place of Python's names, and without advice that no flag can follow."""
    for pattern, replacement in _RULES:
        message = _outside_quotes(pattern, replacement, message)
    return re.sub(
        _OTHER_POINTS, r"\1 pass --keep-going to keep the other points" if command == "sweep" else "", message
    )


def _outside_quotes(pattern: str, replacement: str, message: str) -> str:
    quoted = {place for value in re.finditer(_QUOTED, message) for place in range(*value.span())}
    return re.sub(pattern, lambda found: found[0] if found.start() in quoted else found.expand(replacement), message)
