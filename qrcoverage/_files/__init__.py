"""Users' files: one reader for tables as people save them, the step from a table to X and y, and careful writing."""

from qrcoverage._files._column_kinds import labels_of, values_of
from qrcoverage._files._model_matrix import ColumnRoles, ModelMatrix, model_matrix
from qrcoverage._files._number_text import read_numbers
from qrcoverage._files._read import read_table, release_memory
from qrcoverage._files._sheet import ReadOptions, Sheet, counted
from qrcoverage._files._writing import (
    delimited_text,
    refuse_bad_output,
    refuse_bad_table_output,
    whole_file,
    write_frame,
    write_table,
)

__all__ = [
    "ColumnRoles",
    "ModelMatrix",
    "ReadOptions",
    "Sheet",
    "counted",
    "delimited_text",
    "labels_of",
    "model_matrix",
    "read_numbers",
    "read_table",
    "refuse_bad_output",
    "refuse_bad_table_output",
    "release_memory",
    "values_of",
    "whole_file",
    "write_frame",
    "write_table",
]
