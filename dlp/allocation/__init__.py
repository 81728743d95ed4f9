"""From a table of candidates to a decision. pyarrow is imported only once there is a table."""

from dlp.allocation.entry import allocate
from dlp.allocation.request import Limit

__all__ = ["Limit", "allocate"]
