"""The data chapter: who is in the cohort, and how the table was made."""

from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import capital, counted, listing
from dtrlib.workbench.report.working import columns_in_use, columns_of_codes
from dtrlib.workbench.studies.study import Study


def finding(study: Study) -> str:
    words, counts = study.words, study.cohort.summary()
    started = words.shares([counts["starts"], counts["people"] - counts["starts"]])[0]
    return (
        f"The cohort has {counted(counts['people'], words.person, words.people)}, followed for "
        f"{words.span(counts['periods'])} in all. {capital(words.treatment)} started in {started}, and "
        f"{words.event} came within {words.horizon} in {words.endings(counts)[words.event]}."
    )


def flow_diagram(study: Study) -> Chart:
    return study.cohort.plot(study.source.flow)


def baseline_table(study: Study) -> Table:
    return study.cohort.table(columns_in_use(study), columns_of_codes(study))


def sources_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    words, sources = study.words, prepared.sources
    titles = {"read": "Rows read", "selected": "Match its filter", "used": "Used"}
    return table(
        {"Source": sources["source"]} | {title: sources[key].map(words.count) for key, title in titles.items()}
    )


def variables_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    words, variables = study.words, prepared.variables
    counts = {
        "Rows filled": variables["filled"].map(words.count),
        "Rows missing": variables["missing"].map(words.count),
    }
    return table({"Variable": variables["name"], "Definition": variables["definition"]} | counts, text_columns=2)


def has_bad_records(study: Study) -> bool:
    return bool(study.source.prepared and len(study.source.prepared.dropped))


def bad_records_table(study: Study) -> Table:
    prepared = study.source.prepared
    assert prepared
    dropped = prepared.dropped
    counts = dropped["records"].map(study.words.count)
    return table({"Source": dropped["source"], "Problem": dropped["problem"], "Dropped": counts}, text_columns=2)


def missing_table(study: Study) -> Table:
    words, filled = study.words, study.cohort.filled
    titles = {"missing": "Rows missing", "carried_forward": "Carried forward", "fixed_value": "Given the fixed value"}
    return table(
        {"Column": filled["column"].map(words.column)}
        | {title: filled[key].map(words.count) for key, title in titles.items()}
        | {"Indicator": ["yes" if column in study.cohort.indicators else "no" for column in filled["column"]]}
    )


def notes(study: Study) -> str:
    """What was done to the table on the way in."""
    words, counts = study.words, study.cohort.summary()
    sentences = list(map(study.disclosure.note, study.source.notes))
    if counts["ignored_rows"]:
        ignored = words.count(counts["ignored_rows"])
        sentences.append(f"{ignored} rows lie after the end of follow-up or past the horizon, and enter no model.")
    if counts["incomplete"]:
        sentences.append(
            f"In {words.count(counts['incomplete'])} of the {words.people}, follow-up stops early with no event, and "
            "counts as lost."
        )
    return " ".join(sentences)


def entry_rule(study: Study) -> str:
    records = study.params.records
    return records.entry if records and records.entry else ""


def exclusions(study: Study) -> str:
    records = study.params.records
    return listing(f"“{reason}”" for reason in records.exclude) if records else ""
