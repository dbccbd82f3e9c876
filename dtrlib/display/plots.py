"""The charts of the results, from their tidy frames."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import altair as alt
import pandas as pd

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts, code
from dtrlib.display.charts import Chart
from dtrlib.display.frames import taking, with_any_interval, without_small_counts
from dtrlib.display.summaries import subgroup
from dtrlib.display.words import ESTIMATORS, FLAG, SWITCHES, Words, capital, listing, number

_MOST_COVARIATES = 20
_LINE, _GAP, _PADDING = 17, 22, 10


def risk_curves(
    frame: pd.DataFrame | None,
    words: Words,
    regimes: Sequence[str],
    *,
    outcome: str = "event",
    at_risk: pd.DataFrame | None = None,
    bands: bool = False,
    points: pd.DataFrame | None = None,
    usual_care: bool = True,
) -> Chart:
    """From rows like those of curves.csv, with a `kind` column if a regime has more than one curve.

    `points` are such rows too, of estimates that make no curve.
    """
    shown, title, words = [*regimes, *[OBSERVED] * usual_care], words.risk_axis(outcome), words.of_outcome(outcome)
    lines, points = (
        None
        if rows is None
        else charts.labelled(rows[rows["outcome"] == outcome].dropna(subset="estimate"), words, shown)
        for rows in (frame, points)
    )
    rows = pd.concat([points, lines])
    horizon = int(rows["time"].max())
    layers = [] if lines is None else [charts.steps(lines, words, title, horizon, bands=bands)]
    layers += [] if points is None else [charts.points(points, words, title, horizon)]
    chart = alt.layer(*layers) if len(layers) > 1 else layers[0]
    description = _describe(title, rows, words)
    if at_risk is not None:
        at_risk = charts.labelled(at_risk, words, shown)
        chart = charts.with_numbers_at_risk(chart, at_risk, words, horizon)
        counts = charts.numbers_at_risk(at_risk, words, horizon)
        rows = pd.concat([rows, counts.assign(kind="Number at risk")])
        rows["kind"] = rows["kind"].fillna("Estimate")
    return charts.finish(chart, words, description, shown, **_over_time(rows, words, title))


def treated_curves(frame: pd.DataFrame, words: Words, regimes: Sequence[str], *, on: bool = False) -> Chart:
    """The share who have started, or who are `on` treatment."""
    shown, horizon, words = [*regimes, OBSERVED], int(frame["time"].max()) + 1, words.of_outcome("share")
    rows = charts.labelled(taking(frame, "on_treatment") if on else with_any_interval(frame), words, shown)
    title = capital(
        f"{words.people} who are on {words.treatment}" if on else f"{words.people} who have {words.started}"
    )
    chart = charts.steps(charts.held_to_the_end(rows, horizon), words, title, horizon)
    return charts.finish(
        chart, words, _describe(title, rows, words), shown, **_over_time(rows, words, f"{title} (share)")
    )


def cross_validation_curves(
    curves: pd.DataFrame, risks: pd.DataFrame, words: Words, best: str | None, ends_only: bool
) -> Chart:
    """From rows like those of cv_curves.csv and curves.csv. `best` names the in-sample curve, if it is a regime's."""
    ours, plain = (table[table["outcome"] == "event"] for table in (curves, risks))
    if best:
        in_sample = charts.labelled(plain, words, [best]).assign(series=f"In sample: {words.regime(best)}")
    else:
        in_sample = ours.assign(estimate=ours["in_sample"], series="In sample", colour="#56B4E9")
    validated = ours.assign(estimate=ours["cross_validated"], series="Cross-validated", colour="#000000", dashed=True)
    rows = pd.concat([in_sample, validated, charts.labelled(plain, words, [OBSERVED])])
    horizon, named = int(ours["time"].max()), [best] if best else words.featured
    if ends_only:
        ends, title = rows[rows["time"] == horizon], f"{words.risk_axis()} within {words.horizon}"
        chart = _forest_of_risks(ends, title, words)
        csv = charts.download(ends, series="", estimate=title)
        return charts.finish(chart, words, _describe(title, ends, words, "Estimates with intervals"), named, **csv)
    chart = charts.steps(rows, words, words.risk_axis(), horizon, bands=True)
    csv = _over_time(rows, words, words.risk_axis())
    return charts.finish(chart, words, _describe(words.risk_axis(), rows, words), named, **csv)


def risk_forest(ends: pd.DataFrame, words: Words, regimes: Sequence[str]) -> Chart:
    """From rows at the horizon, with a `kind` column if a regime has more than one."""
    shown, title = [*regimes, OBSERVED], f"{words.risk_axis()} within {words.horizon}"
    rows = charts.labelled(ends, words, shown)
    chart = _forest_of_risks(rows, title, words)
    csv = charts.download(rows, series="", kind="Estimator", estimate=title)
    return charts.finish(chart, words, _describe(title, rows, words, "Estimates with intervals"), shown, **csv)


def _forest_of_risks(rows: pd.DataFrame, title: str, words: Words) -> Any:
    rows = charts.in_units(rows, words)
    usual = None if "kind" in rows else rows["estimate"].iloc[-1]
    return charts.forest(rows, words.with_unit(title), reference=usual, style=charts.risk_format(words))


def difference_forest(rows: pd.DataFrame, words: Words, reference: str = OBSERVED) -> Chart:
    """From rows like those of selection.csv."""
    rows = rows.assign(estimate=rows["difference"], lower=rows["difference_lower"], upper=rows["difference_upper"])
    rows = charts.labelled(rows, words, words.featured)
    rows[rows.columns.intersection(["estimate", "lower", "upper", "truth"])] *= words.per
    other = "usual care’s" if reference == OBSERVED else f"that under {words.quoted(reference)}"
    title = f"{capital(words.risk)} minus {other}, {words.gap_unit}"
    chart = charts.forest(rows, title, reference=0, style=".1f")
    description = f"Each rule’s difference from {words.quoted(reference)}, with its interval."
    return charts.finish(chart, words, description, words.featured, **charts.download(rows, series="", estimate=title))


def trade_off(ends: pd.DataFrame, words: Words) -> Chart:
    """From rows at the horizon with a `treated` column: the share, or where treatment stops its mean periods."""
    rows = ends[["regime", "estimate", "treated"]].assign(flag=ends["regime"].isin(list(words.thin)))
    named = charts.labelled(rows, words, [*words.featured, OBSERVED])
    others = rows.drop(named.index).assign(series=lambda frame: frame["regime"].map(words.regime))
    padded = alt.Scale(zero=False, padding=14)
    title, amount = (
        capital(f"{words.people} {f'who have {words.started}' if words.acts else 'treated'}"),
        "Share treated",
    )
    if words.stops:
        title, amount = words.exposure, f"Mean {words.periods} on {words.treatment}"
    axis = alt.Axis(tickCount=6) if words.stops else alt.Axis(**charts.PERCENT)
    place = {
        "x": alt.X("treated:Q", title=title, scale=padded, axis=axis),
        "y": alt.Y("estimate:Q", title=words.with_unit(words.risk_axis()), scale=padded, axis=charts.risk_axis(words)),
        "tooltip": charts.tips(
            named, {"series": ""} | charts.risk_tips(words) | {"treated": ".2f" if words.stops else ".1%"}
        ),
    }
    csv = charts.download(pd.concat([named, others]), series="", estimate=words.risk_axis(), treated=amount)
    stretch = words.elapsed(1) if words.stops else 1
    rows, named, others = (
        charts.in_units(it, words).assign(treated=it["treated"] * stretch) for it in (rows, named, others)
    )
    looks: dict[str, Any] = {"color": charts.by_series(named), "shape": charts.by_shape(named)}
    layers = [charts.base(named).mark_point(filled=True, size=130, opacity=1).encode(**place, **looks)]
    if len(others):
        layers.insert(0, charts.base(others).mark_circle(size=30, color=words.colour(""), opacity=0.8).encode(**place))
    if rows["flag"].any():
        layers.append(charts.base(rows[rows["flag"]]).mark_text(text=FLAG, dx=8, dy=-6).encode(**place))
    chart = alt.layer(*layers).properties(width=charts.WIDTH, height=charts.HEIGHT)
    description = f"{words.risk_axis()} against the {amount[0].lower()}{amount[1:]}, for each rule."
    return charts.finish(chart, words, description, list(rows["regime"]), **csv)


def subgroup_curves(rows: pd.DataFrame, words: Words, thin: Mapping[str, Collection[str]]) -> Chart:
    """From rows like those of strata.csv. `thin` names the strata to draw, and the thin regimes of each."""
    shown, horizon = [*words.featured, OBSERVED], int(rows["time"].max())
    rows = rows[rows["outcome"] == "event"].drop(columns=["lower", "upper"])
    if rows["estimator"].nunique() > 1:
        rows = rows.assign(kind=rows["estimator"].map(ESTIMATORS))
    rows, panels = charts.labelled(rows[rows["stratum"].isin(list(thin))], words, shown), []
    for stratum, flagged in thin.items():
        own = rows[rows["stratum"] == stratum]
        notes = [f"{FLAG} here: {words.regime(name)}" for name in shown if name in flagged and name not in words.thin]
        panel = charts.steps(own, words, words.risk_axis(), horizon)
        title = alt.Title(charts.wrap(subgroup(stratum, words), charts.WIDTH // 2), subtitle=notes, frame="group")
        panels.append(panel.properties(title=title, width=charts.WIDTH // 2 - 30, height=190))
    chart = alt.concat(*panels, columns=2).resolve_scale(y="shared")
    csv = _over_time(rows.assign(stratum=[subgroup(it, words) for it in rows["stratum"]]), words, words.risk_axis())
    return charts.finish(chart, words, f"{words.risk_axis()} under each rule, by subgroup.", shown, **csv)


def adherence(frame: pd.DataFrame, words: Words) -> Chart:
    """From rows like those of diagnostics.csv."""
    frame, horizon = without_small_counts(frame, words.min_count), int(frame["time"].max()) + 1
    following = frame["compatible"].astype(float)
    at_risk = following[frame["regime"] == OBSERVED].set_axis(range(horizon))
    rows = charts.labelled(frame.assign(estimate=following / frame["time"].map(at_risk)), words, words.featured)
    title = capital(f"{words.people} at risk who follow the rule")
    chart = charts.steps(charts.held_to_the_end(rows, horizon), words.of_outcome("share"), title, horizon)
    chart = chart.properties(height=220)
    csv = _over_time(rows, words, f"{title} (share)")
    return charts.finish(chart, words, f"Step curves over time. {title}.", words.featured, **csv)


def weight_boxes(frame: pd.DataFrame, words: Words, regime: str) -> Chart:
    """From the quantiles in rows like those of diagnostics.csv."""
    rows = frame[(frame["regime"] == regime) & (frame["compatible"] >= words.fewest_described)]
    if private := words.min_count > 1:
        rows = without_small_counts(rows, words.min_count).dropna(subset="weight_median")
    rows = rows.rename(columns=lambda name: name.removeprefix("weight_"))
    rows = rows[["time", "min", "q25", "median", "q75", "q99", "max"]]
    horizon, colour = int(frame["time"].max()) + 1, words.colour(regime)
    when = charts.time_axis(words, horizon).scale(
        domain=[words.elapsed(-0.6), words.elapsed(horizon - 0.4)], nice=False
    )
    tips = charts.tips(rows, dict.fromkeys(rows, ".2f") | {"time": ".2~f"})
    chart = charts.base(charts.in_units(rows, words)).encode(x=when, tooltip=tips)
    height: dict[str, Any] = {
        "title": "Weight (log scale)",
        "scale": alt.Scale(type="log", base=2),
        "axis": alt.Axis(format="~g"),
    }
    box = min(18, max(1, 0.6 * charts.WIDTH / horizon))
    whiskers = chart.transform_filter("isValid(datum.q99)") if private else chart
    layers = alt.layer(
        whiskers.mark_rule(color=colour).encode(y=alt.Y("q75:Q" if private else "min:Q", **height), y2="q99:Q"),
        chart.mark_rule(color=colour, strokeWidth=box, opacity=0.55).encode(y=alt.Y("q25:Q", **height), y2="q75:Q"),
        chart.mark_tick(color=charts.INK, size=box, orient="horizontal").encode(y=alt.Y("median:Q", **height)),
        chart.mark_point(color=colour, size=25).encode(y=alt.Y("max:Q", **height)),
    ).properties(width=charts.WIDTH, height=charts.HEIGHT, title=words.regime(regime))
    if private and rows.empty:
        layers = layers.properties(title=alt.Title(words.regime(regime), subtitle="Hidden, to single nobody out."))
    description = f"Box plots of the weights over time under {regime}. "
    description += "The extremes are hidden." if private else f"The largest is {number(rows['max'].max(), 1)}."
    titles = {"min": "Smallest weight", "q25": "Lower quartile", "median": "Median", "q75": "Upper quartile"}
    titles |= {"q99": "Percentile 99", "max": "Largest weight"}
    csv = charts.download(rows.assign(series=words.regime(regime)), series="", time=words.period_axis, **titles)
    return charts.finish(layers, words, description, [regime], **csv)


def imbalance(means: pd.DataFrame, words: Words, regime: str) -> Chart:
    before, after = means.abs().max()
    means = means.loc[means.abs().max(axis=1).nlargest(_MOST_COVARIATES).index]
    rows = means.rename(columns={"before": "Before weighting", "after": "After weighting"}).reset_index()
    rows = rows.melt("covariate", var_name="kind", value_name="estimate")
    rows = rows.assign(series=[code.term(name, words) for name in rows["covariate"]], colour=words.colour(regime))
    title = "Difference, in standard deviations"
    chart = charts.forest(rows, title, reference=0, style=".2f")
    description = f"Covariate balance. The largest difference is {before:.3f} before weighting and {after:.3f} after."
    csv = charts.download(rows, series="Covariate", kind="", estimate=title)
    return charts.finish(chart, words, description, **csv)


def calibration(rows: pd.DataFrame, words: Words, level: float, design_effect: float = 1) -> Chart:
    """From one model's rows like those of calibration.csv. The intervals are exact for a Poisson count."""
    from scipy.special import gammaincinv

    what = capital(f"{SWITCHES[model][0]}s") if (model := rows["model"].iloc[0]) in SWITCHES else "Losses"
    rows = rows.assign(rank=rows.groupby("by").cumcount() + 1) if words.min_count > 1 else rows
    rows = without_small_counts(rows, words.min_count).dropna(subset="events")
    rows, tail = rows[rows["expected"] > 0], (1 - level) / 2
    seen = rows["events"].to_numpy(float) / design_effect
    counts = {"estimate": seen, "lower": gammaincinv(seen, tail), "upper": gammaincinv(seen + 1, 1 - tail)}
    expected = rows["expected"] / design_effect
    rows = rows.assign(**{name: count / expected for name, count in counts.items()}).fillna({"lower": 0})
    panels, groups, ratio = [], [], f"{what}, actual over expected"
    for by, own in rows.groupby("by", sort=False):
        title = words.time_axis if by == "period" else "Fitted chance"
        groups.append(own.assign(series=_ranges(own, by == "period", words), colour="#33475B", by=title))
        panel = charts.forest(groups[-1], ratio, reference=1, style=".2~f")
        panels.append(panel.properties(title=alt.Title(title, frame="group"), width=charts.WIDTH // 2 - 70))
    chart = alt.hconcat(*panels).resolve_scale(x="shared", color="independent")
    span = f"{number(rows['estimate'].min())} to {number(rows['estimate'].max())}"
    description = f"{what} that happened over those expected, in groups. They run from {span}."
    csv = charts.download(pd.concat(groups or [rows]), by="Grouped by", series="Group", estimate=ratio)
    return charts.finish(chart, words, description, **csv)


def _ranges(rows: pd.DataFrame, whole: bool, words: Words) -> list[str]:
    """Chances get as few digits as tell the groups apart, or their rank where their limits are hidden."""
    if rows["from"].isna().any():
        return [f"Group {rank}, from the lowest" if rank == 1 else f"Group {rank}" for rank in rows["rank"]]
    for digits in range(2, 18):
        ends = (
            [f"{words.elapsed(round(end)):.4g}" if whole else f"{100 * end:.{digits}g}%" for end in row]
            for row in rows[["from", "to"]].values
        )
        labels = [" to ".join(dict.fromkeys(pair)) for pair in ends]
        if len(set(labels)) == len(labels):
            break
    if whole or len(labels) < 2:
        return labels
    return [f"Up to {labels[0].rpartition(' ')[2]}", *labels[1:-1], f"From {labels[-1].partition(' ')[0]}"]


def flow_diagram(counts: pd.Series, words: Words, flow: pd.DataFrame | None) -> Chart:
    """From a cohort's summary, and a row for each `step` with those it `excluded` and those `remaining`."""
    boxes = []
    if flow is not None:
        whole, left_out = flow["remaining"].iloc[0], words.parts(flow["excluded"].iloc[1:])
        if words.individuals and "excluded_trials" in flow:
            pairs = zip(left_out, words.parts(flow["excluded_trials"].iloc[1:]), strict=True)
            left_out = [f"{people} {words.individuals[1]}, {trials} {words.people}" for people, trials in pairs]
        reasons = (f"{step}: {count}" for step, count in zip(flow["step"].iloc[1:], left_out, strict=True))
        boxes.append((False, [f"{whole:,} {(words.individuals or (words.people,))[-1]} in the data"]))
        boxes.append((True, ["Excluded", *reasons]))
    boxes.append((False, [f"{counts['people']:,} {words.people} followed from {words.entry}"]))
    if words.individuals:
        boxes[-1][1].append(f"in {counts['individuals']:,} {words.individuals[1]}")
    endings = (f"{capital(what)}: {count}" for what, count in words.endings(counts).items())
    boxes.append((False, [f"Within {words.horizon}", *endings]))

    frames, lines, top = [], [], 0
    for aside, content in boxes:
        left, right = (70, 390) if aside else (0, 360)
        texts = [
            (index == 0, part)
            for index, line in enumerate(content)
            for part in charts.wrap(line, right - left - 2 * _PADDING, bold=not index)
        ]
        lines += [(left + _PADDING, top + 15 + _LINE * row, text, first) for row, (first, text) in enumerate(texts)]
        frames.append((left, right, top, top + 13 + _LINE * len(texts), aside))
        top = frames[-1][3] + (_GAP // 2 if aside or (flow is not None and len(frames) == 1) else _GAP)
    links = [(40, 40, 0, frames[-1][2])]
    links += [(40, left, (y + y2) // 2, (y + y2) // 2) for left, _, y, y2, aside in frames if aside]

    at: dict[str, Any] = {"x": alt.X("x:Q", scale=None, axis=None), "y": alt.Y("y:Q", scale=None, axis=None)}
    corners = ["x", "x2", "y", "y2"]
    label = charts.base(pd.DataFrame(lines, columns=["x", "y", "text", "first"])).encode(**at, text="text:N")
    chart = alt.layer(
        charts.base(pd.DataFrame(links, columns=corners)).mark_rule(color="#7A8791").encode(**at, x2="x2:Q", y2="y2:Q"),
        charts.base(pd.DataFrame(frames, columns=[*corners, "aside"]))
        .mark_rect(fill="#F4F7F9", stroke="#7A8791", cornerRadius=4)
        .encode(**at, x2="x2:Q", y2="y2:Q"),
        label.mark_text(align="left", fontSize=13, fontWeight="bold").transform_filter("datum.first"),
        label.mark_text(align="left", fontSize=13).transform_filter("!datum.first"),
    ).properties(width=max(frame[1] for frame in frames), height=frames[-1][3])
    description = "Flow diagram. " + " ".join("; ".join(content) + "." for _, content in boxes)
    rows = [{"Box": content[0], "Line": line} for _, content in boxes for line in content[1:] or [""]]
    return charts.finish(chart, words, description, rows=rows)


def _over_time(rows: pd.DataFrame, words: Words, title: str) -> dict[str, Any]:
    titles = {"time": words.period_axis, "estimate": title, "count": "At risk and following the rule"}
    return charts.download(rows, stratum="Subgroup", series="", kind="", **titles)


def _describe(title: str, rows: pd.DataFrame, words: Words, kind: str = "Step curves over time") -> str:
    ends = rows[rows["time"] == rows["time"].max()].drop_duplicates("series")
    values = listing(
        f"{words.amount(value)} for {name}" for name, value in zip(ends["series"], ends["estimate"], strict=True)
    )
    return f"{kind}. {title}, at the end: {values}."
