"""The second clock: how many steps make a period."""

_ABOUT = 24
_NEARLY = range(16, 37)


def default_steps(period: float, resolution: float) -> int:
    """About 24 steps to a period, but none finer than the data's own times, which are multiples of `resolution`.

    Where it can be done, each step holds a whole number of those times, so that all steps are alike.
    """
    ticks = period / resolution
    if abs(ticks - round(ticks)) > 1e-6 * ticks:
        return max(1, min(_ABOUT, int(ticks)))
    if round(ticks) <= _NEARLY[-1]:
        return round(ticks)
    even = [steps for steps in _NEARLY if round(ticks) % steps == 0]
    return min(even, key=lambda steps: abs(steps - _ABOUT), default=_ABOUT)
