"""Limits well above real use. Each is checked before anything of that size is allocated."""

from dtrlib.base.errors import InputError

MAX_REGIMES = 5_000
MAX_HORIZON = 5_000
MAX_STEPS = 200_000
MAX_EXPRESSION_LENGTH = 2_000
MAX_NESTING = 40
MAX_LEVELS = 500
MAX_COEFFICIENTS = 3_000
MAX_ARRAY_ENTRIES = 400_000_000
MAX_REPLICATES = 100_000
MAX_FOLDS = 100
MAX_SIMULATED_PEOPLE = 2_000_000


def require_at_most(limit: int, count: float, what: str, advice: str) -> None:
    if count > limit:
        raise InputError(f"{what} is {count:,.0f}, above the limit of {limit:,}. {advice}")
