"""The chapter on how many people each regime would treat."""

import altair as alt

from dtrlib.base.results import OBSERVED
from dtrlib.display import charts, plots
from dtrlib.display.charts import Chart
from dtrlib.display.tables import Table, table
from dtrlib.display.words import FLAG, capital, percent
from dtrlib.report.format1.evidence.common import at_horizon, curves, ranked
from dtrlib.report.format1.evidence.risks import intervals
from dtrlib.report.format1.evidence.summary import how_many_treated
from dtrlib.studies.study import Study


def finding(study: Study) -> str:
    shares = at_horizon(study.table("treated"))["estimate"].drop(OBSERVED)
    low, high = percent(shares.min()), percent(shares.max())
    return how_many_treated(study) + (f" Over all the rules, the share runs from {low} to {high}." * (low != high))


def curves_chart(study: Study) -> Chart:
    return plots.treated_curves(study.table("treated"), study.words, study.featured)


def shares_table(study: Study) -> Table:
    words, names, rows = study.words, [OBSERVED, *ranked(study)], at_horizon(study.table("treated"))
    rows = rows.assign(lower=rows.get("boot_lower"), upper=rows.get("boot_upper"))
    columns = {
        "Rule": map(words.regime, names),
        capital(f"started {words.treatment}"): intervals(rows, names),
        words.risk_axis(): at_horizon(curves(study)).loc[names, "estimate"].map(percent),
    }
    return table(columns, note=f"{words.level} bootstrap intervals." if study.bootstrap else "", rest="treated.csv")


def trade_off_chart(study: Study) -> Chart:
    """Each regime's risk against the share that it treats."""
    words, risks = study.words, at_horizon(curves(study))
    rows = risks.assign(treated=at_horizon(study.table("treated"))["estimate"], flag=risks["thin_support"])
    rows = rows[["regime", "estimate", "treated", "flag"]]
    named = charts.labelled(rows, words, [*study.featured, OBSERVED])
    others = rows.drop(named.index).assign(series=lambda frame: frame["regime"].map(words.regime))
    padded = alt.Scale(zero=False, padding=14)
    place = {
        "x": alt.X(
            "treated:Q", title=capital(f"{words.people} treated"), scale=padded, axis=alt.Axis(**charts.PERCENT)
        ),
        "y": alt.Y("estimate:Q", title=words.risk_axis(), scale=padded, axis=alt.Axis(**charts.PERCENT)),
        "tooltip": charts.tips(named, {"series": "", "estimate": ".1%", "treated": ".1%"}),
    }
    colour = charts.by_series(named)
    colour["legend"]["symbolType"] = "circle"
    layers = [charts.base(named).mark_circle(size=130, opacity=1).encode(**place, color=colour)]
    if len(others):
        layers.insert(0, charts.base(others).mark_circle(size=30, color=words.colour(""), opacity=0.8).encode(**place))
    if rows["flag"].any():
        layers.append(charts.base(rows[rows["flag"]]).mark_text(text=FLAG, dx=8, dy=-6).encode(**place))
    chart = alt.layer(*layers).properties(width=charts.WIDTH, height=charts.HEIGHT)
    return charts.finish(chart, words, f"The risk against the share treated. {finding(study)}", study.weights.names)
