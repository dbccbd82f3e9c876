"""The kinds of chart that the report draws, in its one theme."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import altair as alt
import pandas as pd

from dtrlib.display.frames import withheld
from dtrlib.display.words import FLAG, Words, capital, shape_of

Chart = alt.TopLevelMixin

WIDTH, HEIGHT = 520, 270
INK = "#222222"
PERCENT: dict[str, Any] = {"format": ".1~%", "tickCount": 6}

_THEME: dict[str, Any] = {
    "font": "Helvetica, Arial, Liberation Sans, sans-serif",
    "view": {"stroke": None},
    "mark": {"aria": False},
    "axis": {
        "labelFontSize": 13,
        "labelLimit": 260,
        "titleFontSize": 13,
        "titleFontWeight": "normal",
        "titlePadding": 8,
        "gridColor": "#ECEFF1",
        "domainColor": "#9AA5AD",
        "tickColor": "#9AA5AD",
    },
    "legend": {"orient": "top", "labelFontSize": 13, "labelLimit": 420, "titleFontSize": 13, "symbolStrokeWidth": 3},
    "header": {"labelFontSize": 13, "labelFontWeight": "bold"},
    "title": {"fontSize": 13, "fontWeight": "normal", "anchor": "start", "color": INK},
    "text": {"fontSize": 12, "color": INK},
}
_SOLID, _DASHED = [1, 0], [5, 3]
_TITLES = {"series": "Rule", "kind": "Shows", "lower": "Lower limit", "upper": "Upper limit"}


def base(frame: pd.DataFrame, **properties: Any) -> Any:
    """A chart of these rows, rounded so that no more than the picture is sent around."""
    return alt.Chart({"values": _rounded(frame)}, **properties)


def _rounded(values: pd.DataFrame | pd.Series) -> Any:
    return json.loads(values.to_json(orient="records", double_precision=6))


def download(frame: pd.DataFrame, **titles: str) -> dict[str, Any]:
    """The `usermeta` that gives a chart its CSV: these columns, and then the interval and the truth, if it has them.

    An empty title stands for the usual one.
    """
    titles |= dict.fromkeys(["lower", "upper", "truth"], "")
    drawn = [name for name in titles if name in frame and frame[name].notna().any()]
    return {"rows": [{titles[name] or _TITLES.get(name, capital(name)): _rounded(frame[name]) for name in drawn}]}


def finish(chart: Any, words: Words, description: str, regimes: Sequence[str] = (), **usermeta: Any) -> Chart:
    """Add the theme, the alt text, and the notes that must stay with a downloaded picture."""
    notes = ["Simulated data."] * words.simulated + [f"{FLAG} Thin support."] * any(
        name in words.thin for name in regimes
    )
    if notes:
        chart = alt.vconcat(chart, title=alt.Title(" ".join(notes), orient="bottom", fontSize=11, color="#5A6570"))
    return chart.properties(description=description, usermeta=usermeta).configure(**_THEME)


def wrap(text: str, width: float, *, bold: bool = False) -> list[str]:
    """Lines that fit this many pixels at 13 pixels' height, reckoning each letter at its widest in common fonts."""

    def size(letter: str) -> float:
        wide = letter in "MWmw@%" or ord(letter) > 0x24F
        ems = 1 if wide else 0.78 if letter.isupper() else 0.36 if letter in " .,:;!|'()fijlrt" else 0.6
        return 13 * ems * (1.1 if bold else 1)

    lines = [""]
    for letter in " ".join(text.split()):
        if sum(map(size, lines[-1] + letter)) > width:
            found = re.fullmatch(r"(.*[^:]) (.*)", lines[-1])  # A count stays with the word before its colon.
            lines[-1:] = found.groups() if found else [lines[-1], ""]
        lines[-1] += letter
    return [line.strip() for line in lines]


def labelled(frame: pd.DataFrame, words: Words, regimes: Sequence[str]) -> pd.DataFrame:
    """The rows of these regimes, in this order, with the `series` and `colour` that the charts below need."""
    rows = pd.concat(frame[frame["regime"] == name] for name in regimes)
    return rows.assign(series=rows["regime"].map(words.regime), colour=rows["regime"].map(words.colour))


def by_series(frame: pd.DataFrame, legend: bool = True) -> alt.Color:
    colours = dict(zip(frame["series"], frame["colour"], strict=True))
    fitting = max(1, WIDTH // (30 + 6 * max(map(len, colours))))
    return alt.Color(
        "series:N",
        scale=alt.Scale(domain=list(colours), range=list(colours.values())),
        legend=alt.Legend(title=None, columns=fitting, symbolOpacity=1, symbolStrokeWidth=0) if legend else None,
    )


def by_shape(frame: pd.DataFrame) -> alt.Shape:
    """Its legend merges with that of `by_series`."""
    shapes = dict(zip(frame["series"], map(shape_of, frame["colour"]), strict=True))
    return alt.Shape("series:N", scale=alt.Scale(domain=list(shapes), range=list(shapes.values())), title=None)


def time_axis(words: Words, horizon: int) -> alt.X:
    scale = alt.Scale(domain=[0, words.elapsed(horizon)], nice=False)
    axis = alt.Axis(values=ticks(words, horizon), format="~f", grid=False)
    return alt.X("time:Q", title=words.time_axis, scale=scale, axis=axis)


def ticks(words: Words, horizon: int) -> list[float]:
    """In the unit that is shown: round numbers of it, or of periods where those are the longer."""
    least, end = max(words.elapsed(1), 1), words.elapsed(horizon) + 1e-9
    least = least if end >= 2 * least or words.elapsed(1) >= 1 else words.elapsed(1)
    sizes = (least * size * 10**power for power in range(5) for size in (1, 2, 5))
    step = next(size for size in sizes if end <= 7 * size + 1e-6)
    return [round(step * place, 2) for place in range(math.floor(end / step) + 1)]


def in_units(frame: pd.DataFrame, words: Words) -> pd.DataFrame:
    """Times and risks as they are shown. A percentage stays a share, for `risk_format` to write."""
    risks = frame.columns.intersection(["estimate", "lower", "upper", "truth"] if words.per != 100 else [])
    frame = frame.assign(**{name: frame[name] * words.per for name in risks})
    return frame.assign(time=words.elapsed(frame["time"])) if "time" in frame else frame


def risk_format(words: Words) -> str:
    return ".1~%" if words.per == 100 else ",.2~f"


def risk_axis(words: Words, **more: Any) -> alt.Axis:
    return alt.Axis(format=risk_format(words), tickCount=6, **more)


def risk_tips(words: Words) -> dict[str, str]:
    return dict.fromkeys(["estimate", "lower", "upper"], risk_format(words).replace("~", ""))


def tips(frame: pd.DataFrame, formats: Mapping[str, str]) -> list[alt.Tooltip]:
    """Tooltips for those of these columns that the frame has."""
    return [
        alt.Tooltip(f"{name}:Q" if style else f"{name}:N", title=_TITLES.get(name, capital(name)), format=style)
        for name, style in formats.items()
        if name in frame
    ]


def held_to_the_end(rows: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """A value of the last period holds until that period ends."""
    return pd.concat([rows, rows[rows["time"] == horizon - 1].assign(time=horizon)])


def steps(frame: pd.DataFrame, words: Words, title: str, horizon: int, *, bands: bool = False) -> Any:
    """Step curves of `estimate` over `time`, for each `series` and, dashed, a second `kind`.

    A click on the legend picks a series out and shows its interval. `bands` shows them all.
    """
    frame = frame.filter(["series", "colour", "kind", "dashed", "time", "estimate", "lower", "upper"])
    if frame["time"].min() > 0:
        origins = frame.drop_duplicates(frame.columns.intersection(["series", "kind"]))
        zeros = dict.fromkeys(frame.columns.intersection(["time", "estimate", "lower", "upper"]), 0)
        frame = pd.concat([origins.assign(**zeros), frame])
    frame, title = in_units(frame, words), words.with_unit(title)
    picked = alt.selection_point(name="picked", fields=["series"], bind="legend")
    chart = base(frame.drop(columns="colour")).encode(x=time_axis(words, horizon), color=by_series(frame))
    height = alt.Y("estimate:Q", title=title, axis=risk_axis(words))
    strong = alt.when(picked).then(alt.value(1)).otherwise(alt.value(0.15))
    lines = chart.mark_line(interpolate="step-after", strokeWidth=2.2).encode(y=height, opacity=strong)
    if "kind" in frame:
        kinds = list(frame["kind"].unique())
        legend = alt.Legend(title=None, orient="bottom", symbolStrokeColor=INK, symbolSize=400)
        lines = lines.encode(
            strokeWidth=alt.when(alt.datum.kind == kinds[0]).then(alt.value(2.4)).otherwise(alt.value(1.3)),
            strokeDash=alt.StrokeDash("kind:N", scale=alt.Scale(domain=kinds, range=[_SOLID, _DASHED]), legend=legend),
        )
    if "dashed" in frame:
        lines = lines.encode(strokeDash=alt.when("datum.dashed").then(alt.value(_DASHED)).otherwise(alt.value(_SOLID)))
    formats = {"series": "", "kind": "", "time": ".2~f"} | risk_tips(words)
    layers = [
        lines.add_params(picked),
        chart.mark_point(filled=True, size=70)
        .encode(y=height, shape=by_shape(frame), opacity=strong)
        .transform_filter(_marked(frame)),
        chart.mark_circle(size=160, opacity=0).encode(y=height, tooltip=tips(frame, formats)).transform_filter(picked),
    ]
    if "lower" in frame:
        limits = chart.encode(y=alt.Y("lower:Q", title=title), y2="upper:Q").transform_filter("isValid(datum.lower)")
        limits = limits.transform_filter(picked, empty=bands)
        # The last step has no width, and its interval is the one that is quoted.
        last = limits.mark_rule(opacity=0.5, strokeWidth=3).transform_filter(
            alt.datum.time == float(frame["time"].max())
        )
        layers = [limits.mark_area(interpolate="step-after", opacity=0.16), *layers, last]
    return alt.layer(*layers).properties(width=WIDTH, height=HEIGHT)


def points(frame: pd.DataFrame, words: Words, title: str, horizon: int) -> Any:
    """An `estimate` and interval at a few times, with the `series` of one time side by side just after it."""
    place = frame.groupby("time").cumcount().to_numpy() + 1
    frame = in_units(frame.filter(["series", "colour", "kind", "time", "estimate", "lower", "upper"]), words)
    title = words.with_unit(title)
    formats = {"series": "", "kind": "", "time": ".2~f"} | risk_tips(words)
    chart = base(frame.drop(columns="colour").assign(place=place)).encode(
        x=time_axis(words, horizon), color=by_series(frame), tooltip=tips(frame, formats)
    )
    aside = alt.ExprRef("12 * datum.place")
    return alt.layer(
        chart.mark_rule(strokeWidth=2, xOffset=aside).encode(y=alt.Y("lower:Q", title=title), y2="upper:Q"),
        chart.mark_point(filled=True, size=110, opacity=1, xOffset=aside).encode(
            y=alt.Y("estimate:Q", title=title, axis=risk_axis(words)), shape=by_shape(frame)
        ),
    ).properties(width=WIDTH, height=HEIGHT)


def _marked(frame: pd.DataFrame) -> str:
    """Which points of the curves carry a marker: about five each, in turn, so that close curves hide none."""
    names, times = list(frame["series"].unique()), _rounded(frame["time"].drop_duplicates().sort_values())
    gap = max(1, len(times) // 5)
    marked = [times[1 + place * gap // len(names) :: gap] for place in range(len(names))]
    solid = f" && datum.kind == {json.dumps(frame['kind'].iloc[0])}" if "kind" in frame else ""
    return f"indexof({json.dumps(marked)}[indexof({json.dumps(names)}, datum.series)], datum.time) >= 0{solid}"


def numbers_at_risk(at_risk: pd.DataFrame, words: Words, horizon: int) -> pd.DataFrame:
    """Each `series`' `count` of people who reach each tick of the time axis, as it may be shown.

    `at_risk` is from `Diagnostics.to_frame`, whose `compatible` leaves out who deviates or is lost within the period.
    """
    everyone = at_risk[at_risk["time"] == 0].assign(compatible=at_risk.attrs["people"], withheld=False)
    left = at_risk["compatible"] - at_risk["events"] - at_risk["competing"]
    rows = pd.concat([everyone, at_risk.assign(time=at_risk["time"] + 1, compatible=left, withheld=withheld(at_risk))])
    rows = rows[rows["time"].isin([round(tick / words.elapsed(1)) for tick in ticks(words, horizon)])]
    rows = rows.iloc[pd.factorize(rows["series"])[0].argsort(kind="stable")]
    return rows[["series", "colour", "time"]].assign(
        count=rows["compatible"].map(words.count).mask(rows["withheld"], "hidden")
    )


def with_numbers_at_risk(chart: Any, at_risk: pd.DataFrame, words: Words, horizon: int) -> Any:
    """Put those numbers under a chart's time axis."""
    rows = numbers_at_risk(at_risk, words, horizon)
    line = base(in_units(rows, words)).encode(y=alt.Y("series:N", sort=None, axis=None))
    counts = line.mark_text().encode(x=time_axis(words, horizon).axis(None), text="count:N")
    keys = line.mark_point(filled=True, size=90, opacity=1).encode(
        x=alt.value(-38), color=alt.Color("colour:N", scale=None), shape=by_shape(rows).legend(None)
    )
    title = alt.Title(capital(f"{words.people} at risk and following the rule"), fontSize=12, frame="group", offset=4)
    table = alt.layer(counts, keys.transform_filter("datum.time == 0"), title=title, width=WIDTH, height=alt.Step(17))
    return alt.vconcat(chart, table, spacing=12).resolve_scale(color="independent", shape="independent")


def forest(frame: pd.DataFrame, title: str, *, reference: float | None = None, style: str = ".1~%") -> Any:
    """A line for each `series`: its `estimate` and interval, one for each `kind`, and the `truth` if it is known."""
    frame = frame.filter(["series", "colour", "kind", "estimate", "lower", "upper", "truth"])
    kinds = list(frame["kind"].unique()) if "kind" in frame else []
    formats = {"series": "", "kind": ""} | dict.fromkeys(
        ["estimate", "lower", "upper", "truth"], style.replace("~", "")
    )
    rows = base(frame).encode(y=alt.Y("series:N", sort=None, title=None, axis=alt.Axis(ticks=False, domain=False)))
    marks = rows.encode(color=by_series(frame, legend=False), tooltip=tips(frame, formats))
    along: dict[str, Any] = {
        "title": title,
        "scale": alt.Scale(zero=False, padding=10, nice=False),
        "axis": alt.Axis(format=style, tickCount=6),
    }
    shape = {}
    if kinds:
        marks = marks.encode(yOffset=alt.YOffset("kind:N", sort=kinds))
        legend = alt.Legend(title=None, symbolFillColor=INK, symbolStrokeWidth=0, columns=2)
        shape = {"shape": alt.Shape("kind:N", sort=kinds, legend=legend)}
    layers = [marks.mark_point(filled=True, size=70, opacity=1).encode(x=alt.X("estimate:Q", **along), **shape)]
    if "lower" in frame:
        layers.append(marks.mark_rule(strokeWidth=2).encode(x=alt.X("lower:Q", **along), x2="upper:Q"))
    if "truth" in frame:
        layers.append(rows.mark_tick(color=INK, thickness=2, opacity=1).encode(x=alt.X("truth:Q", **along)))
    if reference is not None:
        line = base(pd.DataFrame({"estimate": [reference]})).mark_rule(color="#9AA5AD", strokeDash=[4, 3])
        layers.insert(0, line.encode(x=alt.X("estimate:Q", **along)))
    labels = min(260, 7 * int(frame["series"].str.len().max()))
    height = frame["series"].nunique() * max(28, 12 + 11 * len(kinds))
    return alt.layer(*layers).properties(width=WIDTH + 40 - labels, height=height)
