"""Charts over a grid of thresholds, in which the reader moves them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import groupby, pairwise
from typing import Any

import altair as alt
import numpy as np
import pandas as pd

from dtrlib.base.errors import InputError
from dtrlib.base.results import OBSERVED
from dtrlib.display import charts, code
from dtrlib.display.charts import Chart
from dtrlib.display.frames import at_horizon, taking
from dtrlib.display.summaries import intervals
from dtrlib.display.words import FLAG, Words, capital, percent

_MOST_EXPLORERS = 3
_MOST_TIMES = 60


@dataclass(frozen=True, eq=False)
class _Grid:
    name: str
    values: dict[str, list[Any]]
    """Of each threshold that has more than one."""
    rows: pd.DataFrame
    """A row for each regime, with the place of each threshold among its values in `k0`, `k1`, ..."""

    @property
    def best(self) -> pd.Series:
        return self.rows.iloc[int(self.rows["gain"].fillna(-np.inf).argmax())]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The curves of some regimes, as rows like those of curves.csv."""

    curves: pd.DataFrame
    regimes: Sequence[Any]
    words: Words
    best: str | None

    @cached_property
    def rows(self) -> pd.DataFrame:
        words, rows = self.words, at_horizon(self.curves).drop(OBSERVED)[["regime", "estimate", "lower", "upper"]]
        return rows.assign(
            gain=words.gain(rows["estimate"]),
            series=rows["regime"].map(words.regime),
            colour=[words.colour(name) if name in words.featured else "#33475B" for name in rows["regime"]],
        )

    @cached_property
    def grids(self) -> list[_Grid]:
        """The runs of regimes that differ only in their thresholds, the one with the best risk first."""
        grids = []
        for (_, keys), run in groupby(
            self.regimes, lambda it: (replace(it, name="-", thresholds={}), [*it.thresholds])
        ):
            family = list(run)
            values = {key: list(dict.fromkeys(each.thresholds[key] for each in family)) for key in keys}
            if values := {key: found for key, found in values.items() if len(found) > 1}:
                places = {
                    f"k{index}": [found.index(each.thresholds[key]) for each in family]
                    for index, (key, found) in enumerate(values.items())
                }
                rows = self.rows.loc[[each.name for each in family]].assign(**places)
                grids.append(_Grid(f"From {family[0].name} to {family[-1].name}", values, rows))
        return sorted(grids, key=lambda grid: -np.nan_to_num(grid.best["gain"], nan=-np.inf))

    def grid(self, thresholds: int) -> _Grid:
        for grid in self.grids:
            if len(grid.values) >= thresholds:
                return grid
        raise InputError(f"This chart needs a grid of regimes in which {thresholds} or more thresholds vary.")


def heat_map(sweep: Sweep) -> Chart:
    """The risk over two thresholds, with a slider for each further one."""
    words, grid = sweep.words, sweep.grid(2)
    (across, xs), (up, ys) = list(grid.values.items())[:2]
    sliders, chosen = _sliders(grid, words, skip=2)
    rows = grid.rows.assign(
        x=[code.value(xs[place]) for place in grid.rows["k0"]],
        y=[code.value(ys[place]) for place in grid.rows["k1"]],
        flag=["★" * (name == sweep.best) + FLAG * (name in words.thin) for name in grid.rows["regime"]],
    )
    rows["mark"] = (rows["estimate"].map(words.amount).str.partition(" ")[0] + " " + rows["flag"]).str.strip()
    rows = charts.in_units(rows, words)
    narrow = alt.param(name="narrow", value=False)  # A site's script sets it on a phone.
    roomy = f"{len(xs)} <= (narrow ? 5 : 10) && {len(ys)} <= 14 ? datum.mark : datum.flag"
    cells = charts.base(rows.drop(columns=["regime", "colour"])).transform_filter(chosen)
    cells = cells.encode(
        x=alt.X("x:O", sort=_in_order(xs), title=_title(across, words), axis=_ordinal_axis()),
        y=alt.Y("y:O", sort=_in_order(ys)[::-1], title=_title(up, words), axis=_ordinal_axis()),
        tooltip=charts.tips(rows, {"series": ""} | charts.risk_tips(words)),
    )
    low, high = np.nan_to_num([rows["estimate"].min(), rows["estimate"].max()])
    title, style = words.with_unit(f"{words.risk_axis()} within {words.horizon}"), charts.risk_tips(words)["estimate"]
    legend = alt.Legend(format=style, gradientLength=260, titleLimit=500, titleFontWeight="normal", tickCount=4)
    shade = alt.Color("estimate:Q", scale=alt.Scale(scheme="cividis", domain=[low, high], reverse=True), legend=legend)
    readable = alt.when(alt.datum.estimate > float(low + 0.4 * (high - low))).then(alt.value("white"))
    chart = alt.layer(
        cells.mark_rect(stroke="white").encode(color=shade.title(title)),
        cells.mark_text(text=alt.ExprRef(roomy)).encode(color=readable.otherwise(alt.value(charts.INK))),
    ).add_params(narrow, *sliders)
    description = f"Heat map of the risk over two thresholds. It is {words.best} under {grid.best['regime']}."
    chart = chart.properties(width=charts.WIDTH, height=min(360, 44 * len(ys)), title=grid.name)
    return charts.finish(chart, words, description, list(rows["regime"]), **_download(grid, grid.rows, words))


def profile(sweep: Sweep) -> Chart:
    """The risk along each threshold, with the others held at the best regime's."""
    words, grid = sweep.words, sweep.grid(1)
    usual = at_horizon(sweep.curves).loc[[OBSERVED], ["estimate"]]
    columns, panels, names = min(len(grid.values), 3), [], []
    for index, (key, values) in enumerate(grid.values.items()):
        others = [f"k{other}" for other in range(len(grid.values)) if other != index]
        rows = grid.rows[(grid.rows[others] == grid.best[others]).all(axis=1)]
        names += list(rows["regime"])
        rows = rows.assign(
            x=[values[place] for place in rows[f"k{index}"]],
            flag=[FLAG * (name in words.thin) for name in rows["regime"]],
        )
        along = alt.X(
            "x:Q",
            scale=alt.Scale(zero=False, padding=8, nice=False),
            axis=alt.Axis(format="~g", tickCount=4, labelSeparation=8),
        )
        along = along if _numeric(values) else alt.X("x:N")
        line = charts.base(charts.in_units(rows.drop(columns="regime"), words)).encode(
            x=along.title(_title(key, words))
        )
        axis = charts.risk_axis(words, title=None if index % columns else words.with_unit(words.risk_axis()))
        height = alt.Y("estimate:Q", scale=alt.Scale(zero=False), axis=axis)
        panel = alt.layer(
            line.mark_area(color="#A9B8C6", opacity=0.3).encode(y=alt.Y("lower:Q", axis=axis), y2="upper:Q"),
            charts.base(charts.in_units(usual, words))
            .mark_rule(color=words.colour(OBSERVED), strokeDash=[4, 3])
            .encode(y=height),
            line.mark_line(color="#7A8791").encode(y=height),
            line.mark_circle(size=60, opacity=1).encode(
                y=height,
                color=alt.Color("colour:N", scale=None),
                tooltip=charts.tips(rows, {"series": ""} | charts.risk_tips(words)),
            ),
            line.mark_text(dy=-12).encode(y=height, text="flag:N"),
        )
        panels.append(panel.properties(width=(charts.WIDTH + 50) // columns - 50, height=200))
    chart = alt.concat(*panels, columns=columns, spacing=12, title=grid.name).resolve_scale(y="shared")
    rows = pd.concat([grid.rows.loc[list(dict.fromkeys(names))], usual.assign(series=words.regime(OBSERVED))])
    description = f"The risk along each threshold, around {grid.best['regime']}."
    return charts.finish(chart, words, description, names, **_download(grid, rows, words))


def _download(grid: _Grid, rows: pd.DataFrame, words: Words) -> dict[str, Any]:
    titles = {f"k{index}": _title(key, words) for index, key in enumerate(grid.values)}
    for name, values in zip(titles, grid.values.values(), strict=True):
        rows = rows.assign(**{name: rows[name].map(dict(enumerate(values)))})
    return charts.download(rows, series="", **titles, estimate=f"{words.risk_axis()} within {words.horizon}")


def explorers(sweep: Sweep, treated: pd.DataFrame) -> Iterator[Chart]:
    """A chart with sliders for each grid, and one with a menu if that leaves regimes that are drawn nowhere."""
    words, grids = sweep.words, sweep.grids[:_MOST_EXPLORERS]
    for grid in grids:
        yield _explorer(sweep, treated, grid.rows, *_sliders(grid, words))
    reached = {*words.featured, *(name for grid in grids for name in grid.rows["regime"])}
    if len(reached) < len(sweep.regimes) or not grids:
        rows = sweep.rows.assign(k0=range(len(sweep.regimes)))
        menu = alt.binding_select(options=list(range(len(rows))), labels=list(rows["series"]), name="Rule ")
        start = alt.param(name="rule", value=rows.index.get_loc(sweep.best) if sweep.best else 0, bind=menu)
        yield _explorer(sweep, treated, rows, [start], "datum.k0 == rule")


def _explorer(sweep: Sweep, shares: pd.DataFrame, regimes: pd.DataFrame, controls: list[Any], chosen: str) -> Chart:
    words, horizon = sweep.words, int(sweep.curves["time"].max())
    times = np.unique(np.linspace(0, horizon, _MOST_TIMES + 1).round().astype(int))
    risk = np.pad(_by_regime(sweep.curves[sweep.curves["outcome"] == "event"]), ((0, 0), (1, 0)))[:, times]
    risk, stretch = risk.round(4 if words.per == 100 else 7), 1 if words.per == 100 else words.per
    treated = _by_regime(taking(shares, "on_treatment") if words.stops else shares)
    treated = np.pad(treated, ((0, 0), (0, 1)), mode="edge")[:, times].round(4)
    index = list(sweep.rows.index.get_indexer(regimes["regime"]))
    exposure, ends = f"mean {words.clock.units} on {words.treatment}", at_horizon(shares).loc[regimes.index]
    captions = [
        f"{capital(words.risk)} {text}; {percent(end.estimate)} treated"
        + (f"; {exposure} {words.time(end.periods_on_treatment)}" if words.stops else "")
        for text, end in zip(intervals(regimes, None, words.amount), ends.itertuples(), strict=True)
    ]
    rows = regimes.filter(regex=r"^(k\d+|series|colour)$")
    rows = rows.assign(caption=captions, time=[times.tolist()] * len(rows))
    rows = rows.assign(risk=risk[index].tolist(), treated=treated[index].tolist())
    one = charts.base(rows).transform_filter(chosen)
    units = {"time": f"datum.time * {words.elapsed(1)}", "risk": f"isValid(datum.risk) ? datum.risk * {stretch} : null"}
    lines = one.transform_flatten(["time", "risk", "treated"]).transform_calculate(**units)
    care = pd.DataFrame({"series": words.regime(OBSERVED), "time": times, "risk": risk[-1], "treated": treated[-1]})
    usual = charts.base(care).transform_calculate(**units)

    panels = []
    titles = {"risk": words.risk_axis(), "treated": capital(f"on {words.treatment}" if words.stops else words.started)}
    for field, values in {"risk": risk * stretch, "treated": treated}.items():
        own = words if field == "risk" else words.of_outcome("share")
        scale = alt.Scale(domain=[0, float(np.nanmax(values[[*index, -1]], initial=0.001))], nice=True)
        place = {
            "x": charts.time_axis(words, horizon).title(capital(words.clock.units)),
            "y": alt.Y(f"{field}:Q", scale=scale, axis=charts.risk_axis(own), title=own.with_unit(titles[field])),
        }
        panel = alt.layer(
            usual.mark_line(interpolate="step-after", color=words.colour(OBSERVED), strokeDash=[4, 3]).encode(**place),
            lines.mark_line(interpolate="step-after", strokeWidth=2.5).encode(
                **place, color=alt.Color("colour:N", scale=None)
            ),
            lines.mark_circle(size=120, opacity=0).encode(
                **place,
                tooltip=[
                    alt.Tooltip("time:Q", title="Time"),
                    alt.Tooltip(f"{field}:Q", format=charts.risk_tips(own)["estimate"], title=capital(field)),
                ],
            ),
        )
        panels.append(panel.properties(width=charts.WIDTH // 2 - 35, height=190))
    heading = alt.layer(
        one.mark_text(align="left", x=-45, y=6, fontSize=14, fontWeight="bold", limit=charts.WIDTH).encode(
            text="series:N"
        ),
        one.mark_text(align="left", x=-45, y=25, fontSize=13).encode(text="caption:N"),
    ).properties(width=charts.WIDTH - 20, height=30)
    chart = alt.vconcat(heading, alt.hconcat(*panels), spacing=12).add_params(*controls)
    description = "The risk and the share treated under a rule that the reader picks, beside usual care."
    points = pd.concat([rows.explode(["time", "risk", "treated"]), care])
    csv = charts.download(points, series="", time=words.period_axis, **titles)
    return charts.finish(chart, words, description, list(regimes["regime"]), one_rule=True, **csv)


def _by_regime(rows: pd.DataFrame) -> Any:
    return rows["estimate"].to_numpy().reshape(rows["regime"].nunique(), -1)


def _sliders(grid: _Grid, words: Words, skip: int = 0) -> tuple[list[Any], str]:
    """A control for each threshold, set at the best regime, and the test that a row is the one chosen."""
    controls, tests = [], ["true"]
    for index, (key, values) in list(enumerate(grid.values.items()))[skip:]:
        name, label, start = f"threshold{index}", f"{_title(key, words)} ", int(grid.best[f"k{index}"])
        if _numeric(values):
            exact = sorted(Fraction(str(value)) for value in values)
            scale = math.lcm(*(value.denominator for value in exact))
            step = math.gcd(*(int((value - exact[0]) * scale) for value in exact)) / scale
            slider = alt.binding_range(min=min(values), max=max(values), step=step, name=label)
            controls.append(alt.param(name=name, value=values[start], bind=slider))
            # Between unevenly spaced thresholds, the slider means the nearest.
            rank = " + ".join(f"({name} > {float(low + high) / 2})" for low, high in pairwise(exact))
            tests.append(f"datum.k{index} == {np.argsort(values).tolist()}[0 + {rank}]")
        else:
            menu = alt.binding_select(options=list(range(len(values))), labels=list(map(str, values)), name=label)
            controls.append(alt.param(name=name, value=start, bind=menu))
            tests.append(f"datum.k{index} == {name}")
    return controls, " && ".join(tests)


def _in_order(values: list[Any]) -> list[str]:
    return list(map(code.value, sorted(values) if _numeric(values) else values))


def _title(key: str, words: Words) -> str:
    return words.columns.get(key, f"Threshold {key}")


def _numeric(values: list[Any]) -> bool:
    return not any(isinstance(value, str) for value in values)


def _ordinal_axis() -> alt.Axis:
    return alt.Axis(labelAngle=0, labelOverlap=True, ticks=False, domain=False, labelPadding=6)
