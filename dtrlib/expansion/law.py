"""The law of a regime: its chance g of a switch of treatment, which is all that a regime is ever asked.

The weights, the doubly robust estimator, the cloned table and the simulators' truth ask it here.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from dtrlib.base.arrays import Bools, Floats, Ints

Rule = str | bool | Callable[..., Any]
Timing = Literal["usual", "uniform"]
Restart = Literal["usual", "never", "rule"]

NOT_MET = -1
AS_USUAL = np.nan
"""In place of g: whatever usual care does, so that g is the propensity score and the weight's factor is 1."""


@dataclass(frozen=True)
class Law:
    """How a regime governs one kind of switch, such as the first start, or a stop.

    The window for it is the period in which `when` is first true, and `grace` more. All that the law needs to know of a
    person's past is how long they have `waited`: the periods since their window opened, or `NOT_MET`.
    """

    when: Rule
    may_when: Rule = False
    grace: Any = 0
    """A whole number, or one for each row where rows of several kinds of spell are asked at once."""
    timing: Timing = "usual"

    @property
    def usual_periods(self) -> Any:
        """How many periods of the window are left to usual care. The switch is spread evenly over the rest."""
        return self.grace if self.timing == "usual" else 0

    def wait(self, waited: Ints, holds: Bools, suspended: Bools | bool = False) -> Ints:
        """`waited` as a period opens, from that of the period before and whether `when` now holds.

        A window whose last step was `suspended` stays at its last period. After any other, the rule can be met anew,
        which concerns only those who have left the regime.
        """
        runs_on = (waited != NOT_MET) & ((waited < self.grace) | suspended)
        return np.where(runs_on, np.minimum(waited + 1, self.grace), holds.astype(waited.dtype) - 1)

    def is_usual(self, waited: Ints, permitted: Bools | bool = False) -> Bools:
        """Whether usual care decides in a period. `permitted` is whether `may_when` held as it opened."""
        return np.where(waited == NOT_MET, permitted, waited < self.usual_periods)

    def chance(
        self,
        waited: Ints,
        permitted: Bools | bool = False,
        *,
        applies: Bools | bool = True,
        step: Ints | int = 0,
        steps: Ints | int = 1,
    ) -> Floats:
        """g in one of a period's steps. It is `AS_USUAL` wherever the law does not apply."""
        steps_left = np.maximum((self.grace + 1.0 - waited) * steps - step, 1)
        return np.where(applies & ~self.is_usual(waited, permitted), (waited != NOT_MET) / steps_left, AS_USUAL)


USUAL_CARE = Law(when=False, may_when=True)
NEVER_SWITCH = Law(when=False)
