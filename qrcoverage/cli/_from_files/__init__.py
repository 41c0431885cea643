"""The commands that read a user's table."""

from qrcoverage.cli._from_files._diagnose import diagnose
from qrcoverage.cli._from_files._intervals import intervals
from qrcoverage.cli._from_files._slopes import slopes

__all__ = ["diagnose", "intervals", "slopes"]
