"""Tables, read in batches from files and data frames, and written as Parquet or CSV.

Importing this needs pyarrow.
"""

from dlp.allocation.tables.opening import open_table
from dlp.allocation.tables.table import MissingColumnError, Reading, RowBatch, Table, TablePart

__all__ = ["MissingColumnError", "Reading", "RowBatch", "Table", "TablePart", "open_table"]
