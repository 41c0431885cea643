"""The `qrcoverage` command: it parses, calls and prints."""

from qrcoverage.cli._app import main

__all__ = ["main"]
