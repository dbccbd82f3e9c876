"""The Aalen-Johansen chapter: the risk under each regime."""

from dtrlib._released.report.evidence.common import selection, shown
from dtrlib.base.results import OBSERVED
from dtrlib.display.charts import Chart
from dtrlib.display.frames import at_horizon
from dtrlib.display.summaries import intervals
from dtrlib.display.tables import Table, table
from dtrlib.display.words import listing, percent
from dtrlib.inference.comparison import contrasts
from dtrlib.workbench.studies.study import Study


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
    return study.curves["aj"].plot(outcome)


def forest_chart(study: Study) -> Chart:
    return study.curves["aj"].plot_forest(truth=study.details.get("truth"))


def risk_table(study: Study) -> Table:
    return study.curves["aj"].table(contrasts(study.curves["aj"], times=[study.cohort.horizon]))


def run_out(study: Study) -> str:
    """What is said of regimes whose people ran out before the horizon."""
    words, support = study.words, study.diagnostics.summary().set_index("regime")["unknown_mass"]
    estimates = at_horizon(study.curves["aj"].to_frame())["estimate"]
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
    rows = study.table("contrasts").query("estimator == 'aj'")
    times = study.params.contrasts.times or [study.cohort.horizon]
    return study.curves["aj"].table_contrasts(rows[rows["time"].isin(times)])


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
    words, names, rows = study.words, shown(study), at_horizon(study.bootstrap.intervals(study.curves["aj"]))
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
    return study.curves["aj"].plot(regimes=[selection(study).best], intervals=study.table("bands"))
