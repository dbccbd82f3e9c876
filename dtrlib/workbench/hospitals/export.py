"""`dtr export`: one site's aggregates, with no count of people under ten in them or to be had from them."""

import warnings
from collections.abc import Iterator, Mapping
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dtrlib.base.arrays import Bools, Floats
from dtrlib.base.errors import AnalysisWarning, InputError
from dtrlib.base.publish import replacing_file
from dtrlib.base.results import OUTCOMES
from dtrlib.cohorts.cohort import Cohort
from dtrlib.estimators.curves import Curves
from dtrlib.expansion.regimes import Regime
from dtrlib.inference.selection import variance_without_events
from dtrlib.weighting.weights import Weights
from dtrlib.workbench.hospitals.schema import FEWEST, FORMAT, Export, Outcome, Period, Question, Risks
from dtrlib.workbench.report.working import columns_in_use, columns_of_codes
from dtrlib.workbench.studies.analysis import open_study
from dtrlib.workbench.studies.inputs import make_cohort, read_source
from dtrlib.workbench.studies.params import Params
from dtrlib.workbench.studies.params_file import load_params
from dtrlib.workbench.studies.protocol import Protocol, leaves
from dtrlib.workbench.studies.study import Study

_SMALLEST_SITE = 5
"""In multiples of `min_count`."""
_NOT_EXPORTED = {
    "bootstrap.replicates": 0,
    "robustness": {"truncation_percentiles": [], "fixed_competing": False, "leave_out": False},
    "strata": [],
    "subgroups": [],
}
_KEYS_OF_A_REGIME = "start_when may_start_when grace timing stop_when may_stop_when stop_grace restart"


def export(
    params: str | Path,
    out: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    site: str | None = None,
    jobs: int | None = None,
) -> None:
    """Run a study, and write the aggregates that `pool` needs as one JSON file.

    Parameters
    ----------
    overrides
        Dotted keys and their values, like `--set`.
    site
        What the pooled results call this site. The default is the name of the file.
    """
    plan, out = load_params(Path(params).resolve(), dict(overrides or {})), Path(out)
    if out.suffix.lower() != ".json":
        raise InputError(f"Cannot write {out}. End its name in .json.")
    if plan.manuscript.protocol and out.resolve() == plan.manuscript.protocol.resolve():
        raise InputError(f"{out} is the study's protocol. Choose another name.")
    registered, least = Protocol.named_in(plan), max(FEWEST, plan.report.min_count)
    with replacing_file(out) as file:
        try:
            study = open_study(params, {**(overrides or {}), **_NOT_EXPORTED, "report.min_count": least}, jobs=jobs)
        except InputError:
            with warnings.catch_warnings(action="ignore", category=AnalysisWarning):
                require_size(make_cohort(plan, read_source(plan)), least)  # The likelier cause, if it is one.
            raise
        require_size(study.cohort, least)
        protocol = registered or Protocol.of(plan, study.path.parent, study.source.sha256)
        changes = [change.key for change in protocol.changes(plan, study.path.parent)]
        file.write_text(summarise(study, site, protocol.sha256, changes).to_text(), encoding="utf-8", newline="\n")


def summarise(study: Study, site: str | None, protocol: str, changes: list[str]) -> Export:
    params, cohort, least = study.params, study.cohort, study.params.report.min_count
    curves = {name: study.curves[name] for name in dict.fromkeys([params.lead, "aj", "dr"]) if name in study.curves}
    shown, times = well_followed(study.weights, least), _safe_times(params, cohort)
    table = cohort.table(columns_in_use(study), columns_of_codes(study))
    shares = study.treated.summary().rename(columns={"estimate": "started"}).filter(regex="^(started|periods_on)")
    return Export(
        export_format=FORMAT,
        dtrlib=version("dtrlib"),
        site=site,
        title=params.title,
        credit=params.credit,
        simulated=study.words.simulated,
        protocol_sha256=protocol,
        cohort_sha256=_fingerprint(cohort),
        min_count=least,
        people=cohort.n_people,
        clusters=round(study.weights.clusters) if cohort.cluster else None,
        question=_question(study),
        settings=_settings(params, cohort),
        labels=params.labels.model_dump(exclude_none=True, exclude={"columns"}),
        lead="dr" if params.lead == "dr" else "aj",
        confidence_level=params.confidence_level,
        characteristics={row[0]: row[1] for row in table.rows},
        flags=[*_flags(study), *[f"Changed since the protocol: {', '.join(changes)}."] * bool(changes)],
        thin_support=study.diagnostics.thin,
        treated={name: _plain(values.where(shown).to_numpy(), 4) for name, values in shares.items()},
        allowances={name: allowances_of(each, shown) for name, each in curves.items()},
        risks=[it for each in curves.values() for it in risks_of(each, times, shown)],
    )


def well_followed(weights: Weights, least: int) -> Bools:
    """The regimes that at least so many people follow to the end."""
    final = (weights.of(regime)[weights.cohort.panel.last_row] for regime in range(len(weights.names)))
    return np.array([_people(weights.cohort, weight > 0) >= least for weight in final])


def _people(cohort: Cohort, these: Bools | pd.Series) -> int:
    return len(np.unique(cohort.individual[np.asarray(these)]))


def require_size(cohort: Cohort, least: int) -> None:
    people = cohort.follow_up()
    groups = {"have the event": people["event"], "do not have it": ~people["event"]}
    if not cohort.on_at_entry.all():
        groups["start treatment"] = people["started"]
    few = [f"fewer than {least} people {what}" for what, these in groups.items() if _people(cohort, these) < least]
    if 0 < _people(cohort, ~people["started"]) < least:
        few.append(f"fewer than {least} people stay untreated")
    if cohort.individual.max() + 1 < _SMALLEST_SITE * least:
        few = [f"it has fewer than {_SMALLEST_SITE * least} people"]
    if few:
        raise InputError(
            f"This site is too small for a safe export: {', and '.join(few)}. Its risks would give small counts away. "
            "Add further years, or analyse it together with another site."
        )


def _safe_times(params: Params, cohort: Cohort) -> dict[str, list[int]]:
    """The named times at which usual care's risks give no small count away, alone or by subtraction."""
    people, least = cohort.follow_up(), params.report.min_count
    named = sorted({params.horizon, *(params.contrasts.times or ()), *(params.dr.times or ())}, reverse=True)
    safe: dict[str, list[int]] = {outcome: [] for outcome in OUTCOMES if outcome in cohort.roles}
    for outcome, kept in safe.items():
        for time in named:
            ended = people["periods"] <= time
            groups = [people[outcome] & ended, people[outcome] & ~ended & (people["periods"] <= min(kept, default=0))]
            if outcome == "competing":  # With the event's risk, it says how many are left.
                groups.append(~(ended & (people["event"] | people["competing"] | people["lost"])))
            if not any(0 < _people(cohort, each) < least for each in groups):
                kept.append(time)
        if withheld := sorted({*named} - {*kept}):
            times = ", ".join(map(str, withheld))
            message = f"The export leaves out the {outcome} risks at time {times}, which would give a small count away."
            warnings.warn(message, AnalysisWarning, stacklevel=2)
    return safe


def risks_of(curves: Curves, times: dict[str, list[int]], shown: Bools) -> Iterator[Risks]:
    errors = curves.require_jackknife().errors
    wanted = [(outcome, time) for outcome, each in times.items() for time in sorted(each)]
    influences = np.array(
        [[it.at(time)[OUTCOMES.index(outcome)] for outcome, time in wanted] for it in map(errors, range(len(shown)))]
    )
    for place, (outcome, time) in enumerate(wanted):
        values = np.where(shown, curves.estimate[:, OUTCOMES.index(outcome), time - 1], np.nan)
        if time == curves.weights.cohort.horizon:
            values[:-1][np.isnan(curves.candidates)] = np.nan
        if np.isfinite(values[-1]):
            known = np.nan_to_num(influences[:, place]) * np.isfinite(values)[:, None]
            rows = [_plain(row[: index + 1]) for index, row in enumerate(known @ known.T)]
            yield Risks.model_validate(
                {
                    "estimator": curves.estimator,
                    "outcome": outcome,
                    "time": time,
                    "values": _plain(values),
                    "covariance": rows,
                }
            )


def allowances_of(curves: Curves, shown: Bools) -> dict[str, Any]:
    no_events = np.array([variance_without_events(curves, regime) for regime in range(len(shown))])
    found = {"heavy_weights": curves.require_jackknife().shortfall, "no_events": no_events}
    return {name: _plain(np.nan_to_num(values) * shown) for name, values in found.items()}


def _plain(values: Floats, figures: int = 10) -> list[float | None]:
    return [float(f"{value:.{figures}g}") if np.isfinite(value) else None for value in values]


def _question(study: Study) -> Question:
    params, words = study.params, study.words

    def keys(regime: Regime) -> dict[str, Any]:
        own = {key: getattr(regime, key) for key in _KEYS_OF_A_REGIME.split()}
        given = {
            key: value for key, value in own.items() if value is not getattr(Regime("plain"), key) and value != "usual"
        }
        return given | ({"thresholds": dict(regime.thresholds)} if regime.thresholds else {})

    length = params.data.clock.length if params.data.clock_key else None
    event, competing = (None if name.startswith("the ") else name for name in (words.event, words.competing))
    has_competing = "competing" in study.cohort.roles
    return Question(
        regimes={regime.name: keys(regime) for regime in study.regimes},
        horizon=params.horizon,
        period=Period(
            days=study.cohort.style.period_days, label=None if words.period == "period" else words.period, length=length
        ),
        outcome=Outcome(
            event=params.labels.event or event,
            competing=params.labels.competing or competing,
            has_competing=has_competing,
            best=params.best,
        ),
        primary=params.primary.model_dump(exclude_none=True) if params.primary else None,
        trials=params.trials,
    )


def _settings(params: Params, cohort: Cohort) -> dict[str, str]:
    """No path is among them, since a path may name a server or a person."""
    criteria = params.records or params.data
    found: dict[str, object] = {f"column of the {role}": cohort.roles.get(role) for role in ("treatment", *OUTCOMES)}
    found |= {"entry": criteria.entry, "rules_apply_when": params.rules_apply_when, "cluster": params.cluster}
    found |= {f"exclude.{label}": rule for label, rule in criteria.exclude.items()}
    models = params.model_dump(
        include={"weights": True, "dr": {"outcome_model", "learner"}, "data": {"outcome", "missing"}},
        exclude_defaults=True,
    )
    found |= dict(leaves(models)) | {"steps to a period": cohort.steps_per_period}
    return {key: str(value) for key, value in found.items() if value is not None}


def _flags(study: Study) -> Iterator[str]:
    """In our own words. A warning may quote the data, so only their number is given."""
    for model, failed in study.checks.flagged.items():
        yield f"The {model} model does not fit, by {', '.join(failed)}."
    if study.has("agreement") and study.table("agreement")["flagged"].any():
        yield "The weighted and the doubly robust risks differ by more than chance."
    yield from (
        f"A rule seems to change '{name}', a negative control." for name, it in study.outcomes.items() if it.changed_by
    )
    if study.warnings:
        yield f"Warnings, which the site's own report lists: {len(study.warnings)}."


def _fingerprint(cohort: Cohort) -> str:
    """The same for the same people, whatever file they were read from."""
    rows = pd.util.hash_pandas_object(cohort.follow_up().assign(id=cohort.ids.map(str)), index=False)
    return sha256(np.sort(rows.to_numpy()).tobytes()).hexdigest()
