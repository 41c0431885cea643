"""Write a table whole or not at all, with each of the user's cells as it came."""

from qrcoverage._files._writing._destination import refuse_bad_output, whole_file
from qrcoverage._files._writing._table_output import refuse_bad_table_output, write_frame, write_table
from qrcoverage._files._writing._text_output import delimited_text

__all__ = ["delimited_text", "refuse_bad_output", "refuse_bad_table_output", "whole_file", "write_frame", "write_table"]
