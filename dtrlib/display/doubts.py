"""The tables that ask how far a result can be trusted, from their tidy frames."""

from collections.abc import Sequence
from functools import partial

import pandas as pd

from dtrlib.base.results import OBSERVED, normal_quantile
from dtrlib.display import code
from dtrlib.display.tables import Table, table
from dtrlib.display.words import MISSING, Words, capital, number, percent, signed, with_interval


def checked_by(by: str, kind: str, words: Words) -> str:
    """What a check of a model sorts by, in the middle of a sentence."""
    if kind == "calibration":
        return "time" if by == "period" else f"the {by}"
    return words.inline(by)


def worst_first(checks: pd.DataFrame) -> pd.DataFrame:
    ranks = checks.assign(size=checks["shift"].abs())
    return checks.loc[ranks.sort_values(["flagged", "failed", "size", "misplaced"], ascending=False).index]


def failures(checks: pd.DataFrame, words: Words) -> dict[str, list[str]]:
    failed = worst_first(checks.query("flagged"))
    return {
        model: [checked_by(by, kind, words) for by, kind in rows[["by", "kind"]].to_numpy()]
        for model, rows in failed.groupby("model", sort=False)
    }


def model_checks(rows: pd.DataFrame, words: Words) -> Table:
    rows = worst_first(rows)
    columns = {
        "Sorted by": [
            capital(checked_by(by, kind, words)) if kind == "calibration" else words.column(by)
            for by, kind in rows[["by", "kind"]].to_numpy()
        ],
        "In the formula": [{"in the formula": "yes", "left out": "no"}.get(kind, MISSING) for kind in rows["kind"]],
        "Misplaced": rows["misplaced"].map(percent),
        "Imbalance": rows["imbalance"].map(signed),
        "P value": ["<0.001" if value < 0.001 else number(value, 3) for value in rows["p_value"]],
        "Fails": ["yes" if flag else "no" for flag in rows["failed"]],
        **({"Shift": rows["shift"].map(signed)} if rows["shift"].notna().any() else {}),
    }
    note = (
        "Misplaced: the share that the model puts in the wrong group. Imbalance: how many standard deviations higher "
        "the value is where they happened than where they were expected."
    )
    if "Shift" in columns:
        note += " Shift: by how many standard errors the headline difference moves when that is allowed for."
    return table(columns, text_columns=2, note=note, rest="model_checks.csv")


def agreement(rows: pd.DataFrame, words: Words, regimes: Sequence[str], level: float) -> Table:
    rows = rows.set_index("regime").loc[[OBSERVED, *regimes]].sort_values("flagged", ascending=False, kind="stable")
    margin = normal_quantile(level) * rows["se"]
    gaps = rows["difference"]
    columns = {
        "Rule": rows.index.map(words.regime),
        "Aalen-Johansen": rows["weighted"].map(words.amount),
        "Doubly robust": rows["doubly_robust"].map(words.amount),
        "Gap": map(partial(with_interval, words.gap), gaps, gaps - margin, gaps + margin),
        "More than chance": ["yes" if flag else "no" for flag in rows["flagged"]],
    }
    note = (
        f"Gaps are {words.in_gap_unit}, with {words.level} intervals. The last column asks for more than that: it "
        "allows for the number of rules, and passes over a gap that is small beside the risk’s own error."
    )
    return table(columns, note=note, rest="agreement.csv")


def thin(words: Words) -> Table:
    reasons = [f"{capital(reason)}." for reason in words.thin.values()]
    return table({"Rule": map(words.regime, words.thin), "Why": reasons}, text_columns=2, rest="support.csv")


def wins(rows: pd.DataFrame, words: Words) -> Table:
    columns = {
        "Rule": rows["regime"].map(words.regime),
        "Times chosen": rows["wins"],
        "Share": rows["share"].map(percent),
    }
    return table(columns, rest="cv_wins.csv")


def order(rows: pd.DataFrame, words: Words, competing: bool) -> Table:
    columns = {
        "Rule": rows["regime"].map(words.regime),
        capital(f"{words.event} in doubt"): rows["events"].map(words.count),
        **({capital(f"{words.competing} in doubt"): rows["competing"].map(words.count)} if competing else {}),
        f"{capital(words.risk)} as reported": rows["estimate"].map(words.amount),
        "In other orders": [
            f"{words.amount(low)} to {words.amount(high)}" for low, high in rows[["lowest", "highest"]].values
        ],
        "Usual care": rows["usual_care"].map(words.amount),
    }
    note = f"By Aalen-Johansen, at {words.horizon}. The range is not a confidence interval: chance adds to it."
    return table(columns, note=note, rest="order.csv")


def confounding(rows: pd.DataFrame, needed: pd.Series, words: Words, reference: str = OBSERVED) -> Table:
    """`needed` holds the E-values of the `estimate` and of its `limit`."""
    whole, rows = rows.iloc[:1], rows.iloc[1:].sort_values("e_value", ascending=False)
    rows = pd.concat([whole, rows])
    added = rows.get("added", pd.Series("", rows.index)).fillna("")
    changes = [
        f"Add {words.inline(new)}" if new else f"Leave out {words.inline(old)}"
        for old, new in zip(rows["left_out"], added, strict=True)
    ]
    columns = {
        "Change to the models": ["None", *changes[1:]],
        "Difference": rows["difference"].map(words.gap),
        "Ratio": rows["ratio"].map(number),
        "Strength": [MISSING, *map(number, rows["e_value"].iloc[1:])],
    }
    note = (
        f"Differences, {words.in_gap_unit}, and ratios are against {words.quoted(reference)}, by "
        f"{code.estimator(whole['estimator'].iloc[0])}. Strength is the E-value of the change in the ratio. "
        f"Set it against {number(needed['estimate'])} for the estimate"
    )
    note += f" and {number(needed['limit'])} for its interval." if needed["limit"] > 1 else "."
    return table(columns, note=note, rest="confounding.csv")
