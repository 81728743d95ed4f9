"""What a check has found."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum

HOSTS_NAMED = 3
"""In a line of text. The others are counted."""


class Grade(StrEnum):
    OK = "ok"
    WARNING = "warning"  # a solve would work, but more slowly or less repeatably
    FAILED = "failed"


@dataclass(frozen=True)
class Observation:
    check: str
    verdict: Grade
    text: str
    remedy: str | None = None
    hosts: tuple[str, ...] = ()  # at fault: workers' addresses, "scheduler" or "driver"


@dataclass
class ClusterReport:
    findings: list[Observation] = field(default_factory=list)
    hosts: dict[str, dict[str, object]] = field(default_factory=dict)  # what was measured on each

    @property
    def passed(self) -> bool:
        return all(each.verdict is not Grade.FAILED for each in self.findings)

    def note(self, host: str, **measured: object) -> None:
        self.hosts.setdefault(host, {}).update(measured)

    def approve(self, check: str, text: str) -> None:
        self.findings.append(Observation(check, Grade.OK, text))

    def fail(self, check: str, causes: Mapping[str, object], remedy: str | None) -> None:
        self._add(check, Grade.FAILED, causes, remedy)

    def warn(self, check: str, causes: Mapping[str, object], remedy: str) -> None:
        self._add(check, Grade.WARNING, causes, remedy)

    def _add(
        self, check: str, verdict: Grade, causes: Mapping[str, object], remedy: str | None
    ) -> None:
        """Hosts with the same cause share a finding."""
        alike = defaultdict(list)
        for host, cause in causes.items():
            alike[str(cause) or type(cause).__name__].append(host)
        for text, hosts in alike.items():
            self.findings.append(Observation(check, verdict, text, remedy, tuple(hosts)))


def some_of(hosts: Sequence[str]) -> str:
    more = len(hosts) - HOSTS_NAMED
    return ", ".join(hosts[:HOSTS_NAMED]) + f" and {more:,} more" * (more > 0)
