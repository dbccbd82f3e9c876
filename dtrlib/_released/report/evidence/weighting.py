"""The chapter on the weights: their models, their sizes, and the support behind each regime."""

import pandas as pd

from dtrlib._released.report.evidence.common import ranked, selection
from dtrlib.base.results import OBSERVED
from dtrlib.display import code
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import capital, counted, number, percent
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    words, best = study.words, selection(study).best
    if words.min_count > 1:
        return str(study.diagnostics.describe(best))
    support = study.table("support").set_index("regime").loc[best]
    thin, total = len(words.thin.keys() - {OBSERVED}), len(study.weights.regimes)
    flagged = f"Support is thin for {thin:,} of {counted(total, 'rule')}." if thin else "No rule has thin support."
    return (
        f"Under the best rule, {words.quoted(best)}, {words.count(support['compatible'])} of "
        f"{study.cohort.n_people:,} {words.people} are never censored. Weighted, they are as informative as "
        f"{number(support['effective_size'], 0)} equally weighted ones, and the largest weight is "
        f"{number(support['max_weight'], 1)}. {flagged}"
    )


def model(study: Study, name: str = "treatment") -> str:
    return code.model(getattr(study.weights, name), study.words) if getattr(study.weights, name) else ""


def has_coefficients(study: Study, name: str) -> bool:
    return bool((study.table("coefficients")["model"] == name).any())


def odds_ratios(study: Study, name: str = "treatment") -> Table:
    return study.weights.table(name, study.params.confidence_level)


def support_table(study: Study) -> Table:
    return study.diagnostics.table(ranked(study), events=True)


def thin_table(study: Study) -> Table:
    words = study.words
    columns = {"Rule": map(words.regime, words.thin), "Why": [f"{capital(why)}." for why in words.thin.values()]}
    return table(columns, text_columns=2, rest="support.csv")


def weights_chart(study: Study) -> Chart:
    return study.diagnostics.plot_weights(selection(study).best)


def has_balance(study: Study) -> bool:
    return not _mean_imbalance(study).empty


def balance_finding(study: Study) -> str:
    before, after = _mean_imbalance(study).abs().max()
    return (
        f"Under the best rule the largest imbalance is {before:.3f} standard deviations before weighting and "
        f"{after:.3f} after."
    )


def balance_chart(study: Study) -> Chart:
    return study.diagnostics.plot_balance(study.table("balance"), selection(study).best)


def cap(study: Study) -> str:
    return code.cap(study.weights.truncation)


def truncation_table(study: Study) -> Table:
    words = study.words
    rows = study.table("truncation").set_index("regime").loc[[OBSERVED, *ranked(study)]]
    return table(
        {
            "Rule": rows.index.map(words.regime),
            "Rows capped": rows["rows_capped"].map(words.count),
            "Largest weight before": [number(weight, 1) for weight in rows["max_before"]],
            "Largest weight after": [number(weight, 1) for weight in rows["max_after"]],
            "Risk before": rows["risk_before"].map(percent),
            "Risk after": rows["risk_after"].map(percent),
        },
        rest="truncation.csv",
    )


def _mean_imbalance(study: Study) -> pd.DataFrame:
    return study.diagnostics.imbalance(study.table("balance"), selection(study).best)
