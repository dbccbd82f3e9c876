"""Drafts a params file from a folder of tables. It names files and columns, and quotes no cell."""

import re
from pathlib import Path

from dtrlib.base.errors import InputError
from dtrlib.workbench.command.draft import NEVER_OR_AT_ONCE, comment, describe_role, scalar, term
from dtrlib.workbench.command.guess import Guess, life_event
from dtrlib.workbench.command.guess_records import Sample, find_people, sample_folder
from dtrlib.workbench.data.tables.dates import as_days
from dtrlib.workbench.studies.params_file import relative_path

_MOST_LEVELS = 12
_LIFE = {"birth": "born", "death": "died"}


def draft_records(root: Path, params_file: Path) -> str:
    """The text of a commented params file, to be saved as `params_file`, for the tables under `root`."""
    samples, skipped = sample_folder(root)
    if not (found := find_people(samples)):
        unread = "".join(f" {name} was left out: {why}." for name, why in skipped.items())
        raise InputError(
            f"{root} has no table with a row for each person or stay, and an id that the other tables share by name."
            f"{unread} Add one, give --data a single table, or start from an example with --like."
        )
    people, id = found[0]
    sources: dict[str, list[str]] = {}
    for sample in sorted(samples, key=lambda it: it is not people):
        if key := next((name for name in (id, *people.ids) if name in sample.rows), None):
            _add_sources(sources, sample, people, key, id)
        else:
            skipped[sample.file] = f"it shares no id with {people.file}"
    period, horizon = _guess_clock(people)
    others = ", ".join(dict.fromkeys(it.file for it, name in found if it is not people and name in it.ids))
    treatments = [name for name in sources if not life_event(name)]
    lines = [
        *comment(
            "Drafted from the first rows of each table. Check each GUESS, settle each TO DO, then run `dtr check`."
        ),
        f"title: {scalar(f'When to start treatment ({root.resolve().name})')}",
        "",
        "records:",
        f"  root: {scalar(relative_path(root, params_file.resolve().parent))}",
        "  # GUESS, from how long people stay: the time between decisions.",
        f"  period: {period}",
        "  stays:",
        *comment(f"GUESS: this table has a row for each person or stay.{f' So may {others}.' * bool(others)}", 4),
        f"    file: {scalar(people.file)}",
        *describe_role("id", "identifies them", Guess((id,), "never repeating"), 4),
        *describe_role("start", "says when their records begin, at enrolment or admission", people.start, 4),
        *describe_role("end", "says when they end", people.end, 4),
        *([] if people.dates else comment("TO DO: if times are offsets, give their unit as time_format instead.", 4)),
        *_describe_format(people, people.start.column, 4),
        "",
        *(line for name, why in skipped.items() for line in comment(f"Left out: {name} ({why}).", 2)),
        "  # TO DO: keep the sources that you need. Copy one for each test, diagnosis or drug that its file holds.",
        "  sources:",
        *(line for name, keys in sources.items() for line in (f"    {name}:", *keys)),
        "",
        *_describe_variables(people, sources),
        "  # TO DO: time zero is the first moment at which this holds. Without it, it is stays.start.",
        "  # entry: age >= 18",
        *comment(
            f"TO DO: name the source whose first record starts treatment: {', '.join(treatments) or 'add it'}.", 2
        ),
        "  treatment:",
        f"  # {'GUESS, from its name' if 'died' in sources else 'TO DO'}: the source whose first record is the event.",
        "  event:" + " died" * ("died" in sources),
        "",
        "# TO DO: if those whose records end before the horizon with no event were lost to follow-up, remove the #",
        "# from the next line and from loss_model. If they were discharged, give records.competing a source.",
        "# data: {incomplete: lost}",
        "",
        "# GUESS: the number of periods for which to follow people.",
        f"horizon: {horizon}",
        "",
        "# TO DO: add the rules to compare, such as `start_when: ldl > x` with `grid: {x: [3, 4]}`.",
        *NEVER_OR_AT_ONCE,
        "",
        "weights:",
        "  # TO DO: add the variables that drive both treatment and outcome.",
        "  treatment_model:",
        "  # loss_model: time",
    ]
    return "\n".join(lines) + "\n"


def _add_sources(sources: dict[str, list[str]], sample: Sample, people: Sample, key: str, id: str) -> None:
    """One for each date that describes a person, and one for a table of records."""
    own = [name for name in sample.dates if life_event(name) in _LIFE]
    rest = [name for name in sample.dates if name not in own]
    wanted: list[tuple[str, str | None]] = [(_LIFE[life_event(name) or ""], name) for name in own]
    if sample is people:
        wanted += [(name, name) for name in rest if name not in (people.start.column, people.end.column)]
    elif rest or not own:
        wanted.append((Path(sample.file).name.partition(".")[0], sample.start.column or next(iter(rest), None)))
    for label, time in wanted:
        name = re.sub(r"\W+|^(?=\d)", "_", label.lower())
        while name in sources or name == id:
            name += "_2"
        sources[name] = lines = [f"      file: {scalar(sample.file)}"]
        if key != id:
            lines += describe_role("key", "says whose record it is", Guess((key,), "being in both tables"), 6)
        if time:
            lines += describe_role("time", "says when it became known", Guess((time,), "holding dates"), 6)
            lines += _describe_format(sample, time, 6)
        else:
            lines += comment("TO DO: no dates were found. Without a `time`, these count as known at stays.start.", 6)
        if sample is not people and time not in own:
            lines += _describe_content(sample, [it for it in rest if it != time])


def _describe_content(sample: Sample, dates: list[str]) -> list[str]:
    lines = comment(f"Its other dates: {', '.join(dates)}.", 6) if dates else []
    if value := sample.value:
        lines += ["      # GUESS, from its name: the value. A treatment or an outcome takes none."]
        lines += [f"      value: {scalar(term(value))}"]
    for name in [name for name in sample.numbers if re.search("(?i)supply|^days$", name)][:1]:
        lines += ["      # GUESS, from its name: how long a row lasts.", f"      duration: {scalar(term(name))}"]
        lines += ["      duration_unit: days"]
    if sample.codes:
        lines += comment(f"TO DO: select the rows. GUESS: codes are in {', '.join(sample.codes)}.", 6)
        lines += [f"      # like: {{{scalar(sample.codes[0])}: [CODE, PREFIX*]}}"]
    return lines


def _describe_format(sample: Sample, time: str | None, indent: int) -> list[str]:
    advice = "TO DO: say how these dates are written, as in `time_format: '%d/%m/%Y'`."
    return comment(advice, indent) if time and not sample.is_iso(time) else []


def _describe_variables(people: Sample, sources: dict[str, list[str]]) -> list[str]:
    known = {"age": "years_since: born"} if "born" in sources else {}
    for name in (*people.numbers, *people.codes):
        named = re.search(r"(?i)(^|_)(age|sex|gender|region|race|ethnicity)$", name) and name.isidentifier()
        if named and (people.rows[name].nunique() <= _MOST_LEVELS or name in people.numbers):
            known.setdefault(name, f"{'number' if name in people.numbers else 'category'}: {name}")
    return [
        "  # TO DO: add variables, such as `{last: SOURCE, window: 1y}` or `{any: SOURCE, window: all}`.",
        *(["  # GUESS, from their names: these are known at stays.start.", "  variables:"] if known else []),
        *(f"    {name}: {{{definition}}}" for name, definition in known.items()),
    ]


def _guess_clock(people: Sample) -> tuple[str, int]:
    if not (people.start.column and people.end.column):
        return "1d", 30
    days = as_days(people.rows[people.end.column]) - as_days(people.rows[people.start.column])
    return ("1mo", 24) if (days > 180).mean() > 0.25 else ("1d", 14)
