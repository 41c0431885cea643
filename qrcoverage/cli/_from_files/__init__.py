"""The commands that read a user's table."""

from qrcoverage.cli._from_files._diagnose import diagnose
from qrcoverage.cli._from_files._intervals import intervals

__all__ = ["diagnose", "intervals"]
