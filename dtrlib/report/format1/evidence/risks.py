"""The Aalen-Johansen chapter: the risk under each regime."""

from collections.abc import Callable

import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts, plots
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import MISSING, capital, listing, number, percent, points, with_interval
from dtrlib.inference.comparison import contrasts
from dtrlib.report.format1.evidence.common import at_horizon, curves, ranked, selection, shown, with_truth
from dtrlib.studies.study import Study


def finding(study: Study) -> str:
    words, aj, risks = study.words, study.curves["aj"], selection(study).regimes.set_index("regime")["risk"]
    best, usual = selection(study).best, percent(aj.risk(OBSERVED))
    subject = f"The risk of {words.event} within {words.horizon}"
    if percent(risks.min()) == percent(risks.max()):
        which = words.quoted(best) if len(risks) == 1 else "every rule with an estimate"
        return f"{subject} is {percent(risks.min())} under {which}, and {usual} under usual care."
    return (
        f"{subject} runs from {percent(risks[best])} under {words.quoted(best)} to {percent(risks.max())} under "
        f"{words.quoted(risks.idxmax())}. Under usual care it is {usual}."
    )


def which_are_drawn(study: Study) -> str:
    total, drawn = len(study.weights.regimes), len(study.featured)
    return f"{drawn} of the {total:,} rules, spread from the best to the worst" if drawn < total else "each rule"


def truth_key(study: Study) -> str:
    return "The black ticks are the simulator’s truth." * study.has("truth")


def curves_chart(study: Study, outcome: str = "event") -> Chart:
    at_risk = study.diagnostics.to_frame() if outcome == "event" else None
    return plots.risk_curves(curves(study), study.words, study.featured, outcome=outcome, at_risk=at_risk)


def forest_chart(study: Study) -> Chart:
    words = study.words
    rows = charts.labelled(with_truth(study, at_horizon(curves(study))), words, shown(study))
    title = f"{words.risk_axis()} within {words.horizon}"
    chart = charts.forest(rows, title, reference=study.curves["aj"].risk(OBSERVED))
    return charts.finish(chart, words, f"Estimates with intervals. {finding(study)}", shown(study))


def risk_table(study: Study) -> Table:
    words, names = study.words, [OBSERVED, *ranked(study)]
    gaps = contrasts(study.curves["aj"], times=[study.cohort.horizon])
    columns = {
        "Rule": map(words.regime, names),
        f"Risk ({words.level} interval)": intervals(at_horizon(curves(study)), names),
        **_contrast_columns(gaps, names),
    }
    return table(
        columns, note="Differences, in percentage points, and ratios are against usual care.", rest="curves.csv"
    )


def run_out(study: Study) -> str:
    """What is said of regimes whose people ran out before the horizon."""
    words, support = study.words, study.diagnostics.summary().set_index("regime")["unknown_mass"]
    estimates = at_horizon(curves(study))["estimate"]
    stopped, carried = support[estimates.isna()], support[estimates.notna() & (support >= 0.0005)]
    sentences = []
    if len(stopped):
        names = listing(map(words.quoted, stopped.index), most=5)
        sentences.append(f"Under {names}, nobody is left to follow before the end: the curve stops and cannot win.")
    if len(carried):
        sentences.append(
            f"Under {listing(map(words.quoted, carried.index), most=5)}, the curve is carried flat after the last "
            f"{words.person} leaves it, so the fate of up to {percent(carried.max())} is unknown."
        )
    return " ".join(sentences)


def has_other_contrasts(study: Study) -> bool:
    asked = study.params.contrasts
    return asked.reference != (OBSERVED,) or asked.times not in (None, (study.cohort.horizon,))


def other_contrasts_table(study: Study) -> Table:
    """The comparisons that the params ask for, of the featured regimes."""
    words, rows = study.words, study.table("contrasts")
    rows = rows[(rows["estimator"] == "aj") & (rows["outcome"] == "event") & rows["regime"].isin(shown(study))]
    rows = rows[rows["time"].isin(study.params.contrasts.times or [study.cohort.horizon])]
    differences, ratios = (rows[rows["measure"] == measure] for measure in ("difference", "ratio"))
    columns = {
        "Rule": differences["regime"].map(words.regime),
        "Against": differences["reference"].map(words.regime),
        capital(words.periods): differences["time"],
        "Difference": intervals(differences, differences.index, points),
        "Ratio": intervals(ratios, ratios.index, number),
    }
    return table(columns, text_columns=2, note="Differences are in percentage points.", rest="contrasts.csv")


def resamples(study: Study) -> str:
    assert study.bootstrap
    total, failed = study.bootstrap.replicates, study.bootstrap.failed
    return (
        f"{failed:,} of the {total:,} resamples could not be fitted."
        if failed
        else f"All {total:,} resamples were fitted."
    )


def bootstrap_table(study: Study) -> Table:
    assert study.bootstrap
    words, names, rows = study.words, shown(study), at_horizon(curves(study))
    resampled = rows.assign(lower=rows["boot_lower"], upper=rows["boot_upper"])
    return table(
        {
            "Rule": map(words.regime, names),
            "Weights taken as known": intervals(rows, names),
            "Bootstrap": intervals(resampled, names),
            "Resamples": [f"{count:,.0f}" for count in rows.loc[names, "boot_replicates"]],
        }
    )


def band_chart(study: Study) -> Chart:
    rows = study.table("bands").assign(outcome="event")
    return plots.risk_curves(rows, study.words, [selection(study).best], bands=True)


def intervals(rows: pd.DataFrame, names: "list[str] | pd.Index", write: Callable[[float], str] = percent) -> list[str]:
    """An estimate with its interval for each name, and a dash for one that the rows lack."""
    return [with_interval(write, *each) for each in rows[["estimate", "lower", "upper"]].reindex(names).to_numpy(float)]


def _contrast_columns(gaps: pd.DataFrame, names: list[str]) -> dict[str, list[str]]:
    differences, ratios = (at_horizon(gaps[gaps["measure"] == measure]) for measure in ("difference", "ratio"))
    return {
        "Difference": [MISSING, *intervals(differences, names[1:], points)],
        "Ratio": [MISSING, *intervals(ratios, names[1:], number)],
    }
