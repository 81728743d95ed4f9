"""Column generation, the loop of screening: work on some columns, price all, add some, repeat.

At an optimum only about m columns lie strictly between their bounds, so a small working set is
enough, and the others are held nonbasic. Pricing is also the certificate, so the last pass is not
extra. What is done on the set between passes, and what joins it, is a `Policy`'s business.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from dlp.certify import Scales, ScoredPoint
from dlp.engine.lp import LP
from dlp.engine.state import PerBlock
from dlp.model.block import Floats
from dlp.screening.pricing import Offer, Stage, price, price_stage
from dlp.screening.working_set import WorkingSet


@dataclass(frozen=True)
class Query:
    """What to price the columns at."""

    y: Floats
    scales: Scales | None = None
    stage: Stage | None = None  # if given, only its blocks are priced, and nothing is certified


Held = TypeVar("Held", contravariant=True)
Found = TypeVar("Found", contravariant=True)


class Policy(Protocol[Held, Found]):
    """Each call returns the policy to go on with, which may be this one, or None to end."""

    def work(self, loop: Held, /) -> "Query | Policy[Held, Found] | None":
        """Improve x on the columns in hand, and ask for prices."""

    def review(self, loop: Held, offer: Found, /) -> "Policy[Held, Found] | None":
        """Let some of the offered columns join."""


def generate_columns(
    loop: Held, policy: Policy[Held, Found] | None, pricer: Callable[[Query], Found]
) -> None:
    while policy is not None:
        step = policy.work(loop)
        policy = policy.review(loop, pricer(step)) if isinstance(step, Query) else step


@dataclass
class ColumnGeneration:
    """A working set, and the pass that prices the LP's other columns against it."""

    lp: LP
    nonbasic: PerBlock[Floats]  # x outside the working set
    working: WorkingSet
    batch: int  # how many columns a pass offers
    capacity: int  # how many the driver can hold
    priced: ScoredPoint = field(init=False)  # the set's point on the whole LP, by the last pass

    def price(self, query: Query) -> Offer:
        lp, x = self.lp, self.working.values(self.lp.cols)
        if (stage := query.stage) is not None:
            count = math.ceil(self.batch * stage.cols / lp.cols)
            return price_stage(lp, stage, self.nonbasic, query.y, count, query.scales)
        self.priced, offer = price(lp, self.nonbasic, x, query.y, self.batch, query.scales)
        return offer


SetPolicy = Policy[ColumnGeneration, Offer]
