"""The chapter on the regimes: what they are, the trial that they imitate, and cloning by example."""

from dtrlib._released.report.evidence.cohort import entry_rule, exclusions
from dtrlib._released.report.example import example_people, example_table
from dtrlib.display import code
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import capital, counted, percent
from dtrlib.weighting.clones import clone_table
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    words, followed = study.words, study.diagnostics.followers()
    compared = f"{counted(len(followed), 'rule')} for starting {words.treatment}"
    if words.min_count > 1:
        return str(study.diagnostics.describe())
    low, high = (percent(count / study.cohort.n_people) for count in (followed.min(), followed.max()))
    share = low if low == high else f"Depending on the rule, {low} to {high}"
    return (
        f"We compare {compared} with usual care. {share} of {words.people} were in fact treated as the rule asks "
        "throughout their follow-up."
    )


def has_grace(study: Study) -> bool:
    return any(regime.grace for regime in study.weights.regimes)


def definitions_table(study: Study) -> Table:
    words, families = study.words, study.params.regimes
    columns = {
        "Rule": [code.family(family) for family in families],
        "What it says": [capital(code.rule(family, words)) for family in families],
        "Thresholds": [code.values(family.grid, words) for family in families],
    }
    return table({title: cells for title, cells in columns.items() if any(cells)}, text_columns=3)


def protocol_table(study: Study) -> Table:
    words, cohort, records = study.words, study.cohort, study.params.records
    eligible = f"The {cohort.n_people:,} {words.people} in the table."
    if records:
        eligible = f"The {cohort.n_people:,} {words.people} in the records"
        eligible += f" in which {entry_rule(study)} comes to hold" if entry_rule(study) else ""
        eligible += f", less {exclusions(study)}." if exclusions(study) else "."
    endings = [words.event, *[words.competing] * ("competing" in cohort.roles)]
    lost = " Those lost to follow-up are censored, and the others are weighted." if study.weights.loss else ""
    competing = f" {capital(words.competing)} competes with it." if len(endings) > 1 else ""
    grace = ", or within its grace period if it has one" if has_grace(study) else ""
    rows = {
        "Eligibility": (f"{capital(words.people)} at {words.entry}, not yet on {words.treatment}.", eligible),
        "Strategies": (
            f"Start {words.treatment} when the assigned rule is first met{grace}, and not before; or usual care.",
            f"The same, checked once each {words.period}.",
        ),
        "Assignment": (
            "At random, without blinding.",
            f"Each {words.person} is copied to every rule. Weights stand in for randomisation.",
        ),
        "Follow-up": (
            f"From {words.entry} until {', '.join(endings)} or {words.horizon}.",
            f"The same. A copy is censored when its treatment departs from its rule.{lost}",
        ),
        "Outcome": (f"{capital(words.event)} within {words.horizon}.{competing}", "The same."),
        "Contrast": ("The per-protocol effect: the risk had everyone followed their rule.", "The same."),
        "Analysis": ("Cumulative incidence in each arm.", "Weighted cumulative incidence under each rule."),
    }
    trial, emulation = zip(*rows.values(), strict=True)
    return table({"": rows, "The trial we would run": trial, "How the data imitate it": emulation}, text_columns=3)


def clone_example(study: Study) -> Table:
    weights, people = example_people(study)
    return example_table(clone_table(weights, people=people), weights, study.words)


def adherence_chart(study: Study) -> Chart:
    return study.diagnostics.plot(study.featured)
