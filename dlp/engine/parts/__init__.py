"""Work that is not a pass: collections of parts, on threads or on a cluster's workers.

Start at `partitioned`, which is the interface. `lineage` says how each part comes about, and a
`shelf` holds those that are kept. `served` makes an LP or a vector of them. `threads` is the crew
of one process, and `cluster.crew` that of a cluster.
"""

from dlp.engine.parts.partitioned import Crew, Partitioned
from dlp.engine.parts.served import PartsSource, PartsVector

__all__ = ["Crew", "Partitioned", "PartsSource", "PartsVector"]
