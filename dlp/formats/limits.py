"""The largest model files that dlp reads. Past these, a file is refused at once."""

MAX_ROWS = 1_000_000
"""Rows are held in memory, and this is a hundred times what a dense Newton system can take."""

MAX_NAME = 4096
"""Characters in a name, or in any other word."""

MAX_MPS_LINE = 65_536
"""Characters in a line of an MPS file. LP files may have lines of any length."""

TOO_MANY_ROWS = f"there are more than {MAX_ROWS:,} rows, the limit; write a store instead"
NAME_TOO_LONG = f"a name or number is longer than the limit of {MAX_NAME:,} characters"
