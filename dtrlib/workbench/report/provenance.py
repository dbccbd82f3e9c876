"""The last page: what the report was made from, and how to make it again."""

import json
import math
import shlex
from dataclasses import dataclass
from html import escape
from typing import Any

import yaml

from dtrlib.display.finding import Finding
from dtrlib.display.tables import Table, table
from dtrlib.workbench.studies import cautions
from dtrlib.workbench.studies.outputs import manifest
from dtrlib.workbench.studies.params_file import portable
from dtrlib.workbench.studies.study import DESCRIPTIONS, Study


@dataclass(frozen=True, repr=False)
class Html:
    source: str

    def _repr_html_(self) -> str:
        return self.source

    def __repr__(self) -> str:
        return self.source


class _AsPeopleWrite(yaml.SafeDumper):
    """A key on each line, a list of plain values on one, and a formula in a block."""

    def represent_sequence(self, tag: str, sequence: Any, flow_style: bool | None = None) -> yaml.SequenceNode:
        return super().represent_sequence(tag, sequence, not any(isinstance(item, dict) for item in sequence))

    def represent_scalar(self, tag: str, value: Any, style: str | None = None) -> yaml.ScalarNode:
        return super().represent_scalar(tag, value, "|" if "\n" in value else style)


def command(study: Study) -> Html:
    """To be run in the folder of the params file."""
    lines = [f"dtr report {shlex.quote(study.path.name)}"]
    for key, value in study.overrides.items():
        lines.append(f"--set {shlex.quote(f'{key}={json.dumps(value, ensure_ascii=False, default=str)}')}")
    return _verbatim(" \\\n  ".join(lines))


def params(study: Study) -> Html:
    return _verbatim(as_people_write(portable(study.params, study.path.parent, defaults=False)))


def as_people_write(content: dict[str, Any]) -> str:
    return yaml.dump(content, Dumper=_AsPeopleWrite, sort_keys=False, allow_unicode=True, width=math.inf)


def downloads(study: Study) -> Html:
    """Links that hold from a page one folder below the site's root."""
    files = {f"{name}.csv": what for name, what in DESCRIPTIONS.items() if study.has(name)}
    files["manifest.json"] = "The params with every default, the hash of the data, versions and warnings"
    return _list(
        [f'<a href="../downloads/{file}" download>{file}</a>: {escape(what)}.' for file, what in files.items()]
    )


def warnings(study: Study) -> Html:
    return _list([escape(message) for message in study.warnings])


def notes(study: Study) -> Finding:
    """What reading the data had to say."""
    return Finding.of("", *map(study.disclosure.note, study.source.notes))


def other_warnings(study: Study) -> list[str]:
    """Those that the front page has no flag of its own for."""
    flagged = {
        *cautions.of_support(study.diagnostics, study.lead),
        *cautions.of_models(study.checks, study.details.get("agreement")),
        *cautions.of_controls({name: each.changed_by for name, each in study.outcomes.items()}),
    }
    return [message for message in study.warnings if message not in map(study.disclosure.note, flagged)]


def versions_table(study: Study) -> Table:
    record = manifest(study)
    rows = {"SHA-256 of the data": record["data_sha256"], "Seed": record["seed"], **record["versions"]}
    return table({"": rows, "Value": rows.values()}, text_columns=2)


def _verbatim(text: str) -> Html:
    return Html(f'<pre class="dtr-verbatim">{escape(text.strip())}</pre>')


def _list(items: list[str]) -> Html:
    return Html(f"<ul>{''.join(f'<li>{item}</li>' for item in items)}</ul>")
