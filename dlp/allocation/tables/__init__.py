"""Tables, read in batches from files and data frames, and written as Parquet or CSV.

Importing this needs pyarrow.
"""

from dlp.allocation.tables.opening import open_table
from dlp.allocation.tables.table import Batch, MissingColumnError, Part, Reading, Table

__all__ = ["Batch", "MissingColumnError", "Part", "Reading", "Table", "open_table"]
