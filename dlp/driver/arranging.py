"""Whether an LP's groups are solved as groups."""

from dlp.methods.method import Method
from dlp.model.source import Source
from dlp.transforms.rearranged import Arrangement, GroupsAsRows


def arrange(source: Source, method: Method | None, projects: bool) -> Arrangement | None:
    """None leaves the LP as the user gave it."""
    if source.outline.groups and (projects or not (method is None or method.takes_groups)):
        return GroupsAsRows(source, "the method takes no groups")
    return None
