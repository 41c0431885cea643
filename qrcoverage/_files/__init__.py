"""Users' files: one reader for tables as people save them, the step from a table to X and y, and careful writing."""
