"""From a table of candidates to a decision. pyarrow is imported only once there is a table."""

from dlp.interfaces.allocation.entry import allocate
from dlp.interfaces.allocation.limit import Limit

__all__ = ["Limit", "allocate"]
