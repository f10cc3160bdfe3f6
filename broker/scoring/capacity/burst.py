"""How long a queue that arrives all at once takes to clear. Erlang C, for steady traffic, does not apply."""

import math
from bisect import bisect_left
from dataclasses import dataclass


@dataclass(frozen=True)
class Burst:
    attempts: int
    parts: float  # that one attempt costs against the rate, on average
    length: float  # seconds for which one attempt holds a line

    def seconds(self, lines: int, rate: float | None) -> float:
        """Until the last attempt ends. Each starts when both a line and the rate allow."""
        if not self.attempts:
            return 0.0
        gap = self.parts / rate if rate else 0.0
        rounds, rest = divmod(self.attempts - 1, lines)
        return rounds * max(self.length, lines * gap) + rest * gap + self.length

    def is_limited_by_rate(self, lines: int, rate: float | None) -> bool:
        """Whether lifting the rate would save more time than adding lines."""
        return self.seconds(lines, None) < self.seconds(max(self.attempts, 1), rate)

    def needs(self, deadline: float, rate: float | None) -> tuple[int, float] | None:
        """The fewest lines and the lowest rate. The lines suffice at that rate, or at a higher `rate`.

        None where a single attempt uses up all the time.
        """
        if self.length >= deadline:
            return None
        exact = max(self.attempts - 1, 0) * self.parts / (deadline - self.length)
        least_rate = (math.floor(exact * 100) + 1) / 100
        paced = rate and max(rate, least_rate)
        counts = range(1, self.attempts + 1)
        return 1 + bisect_left(counts, True, key=lambda n: self.seconds(n, paced) <= deadline), least_rate
