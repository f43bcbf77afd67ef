"""The two causes to which a hurdle can put down the zeros, each of which gives EM a start.

A part is zero where it is absent, or where it is present and censored. The likelihood often has a
local maximum for each cause: mostly absence under a small power, and mostly censoring under a large
one. Both can exist at one power too.
"""

from typing import Literal

Cause = Literal["absent", "censored"]
CAUSES: tuple[Cause, ...] = "censored", "absent"

# The share of the zeros that a start puts down to absence. At 0 or 1, the log-odds of presence
# would have no slope to leave by.
ABSENT_SHARE: dict[Cause, float] = {"absent": 0.97, "censored": 0.03}


def causes_at(alpha: float) -> tuple[Cause, ...]:
    """Both, and first the likelier under this power, so that the other can be given up early."""
    return CAUSES if alpha >= 0.5 else CAUSES[::-1]
