"""A program that was written against a release keeps working."""

import importlib
import json
from pathlib import Path

import pytest

from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("surface_*.json")}


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def split(arguments):
    """Return the arguments that may be given by position, and those that are only keywords."""
    star = arguments.index("*") if "*" in arguments else len(arguments)
    return arguments[:star], arguments[star + 1 :]


def accepts_the_same_calls(old, new):
    def same(before, after):
        return after == before or after.startswith(f"{before}=")

    old_positional, old_keywords = split(old)
    positional, keywords = split(new)
    rest = [*positional[len(old_positional) :], *keywords]
    return (
        len(positional) >= len(old_positional)
        and all(map(same, old_positional, positional))
        and all(any(same(before, after) for after in rest) for before in old_keywords)
        and all("=" in after or after in old_keywords for after in rest)
    )


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 e=0 * f=0 c=2", True),
        ("x b=1 * c=2", False),
        ("a e=0 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=3 * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 e", False),
    ],
)
def test_the_comparison_tells_an_addition_from_a_break(new, expected):
    assert accepts_the_same_calls(["a", "b=1", "*", "c=2"], new.split()) is expected


def test_every_call_is_still_accepted(released):
    now = surface.signatures()
    broken = [
        name for name, old in released["signatures"].items() if not accepts_the_same_calls(old, now.get(name, []))
    ]
    assert not broken


@pytest.fixture(scope="module")
def names_now():
    return surface.names()


def test_no_name_flag_or_field_is_lost(released, names_now):
    lost = {place: set(names) - set(names_now.get(place, ())) for place, names in released["names"].items()}
    assert not {place: names for place, names in lost.items() if names}


def test_pickle_finds_every_public_name_where_the_release_kept_it(released):
    now = surface.homes()
    for name, module in released["homes"].items():
        assert getattr(importlib.import_module(module), name) is getattr(importlib.import_module(now[name]), name)
