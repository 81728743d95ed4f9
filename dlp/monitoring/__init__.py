"""Everything about a run that is not mathematics: its limits, its history and its log."""
