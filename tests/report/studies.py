"""Small studies from files, standing in for someone's real data."""

import html
import re

import yaml

import dtrlib as dtr

HOSTILE = r"""<b>pH</b> $5 @x *a* |_b_| "c" \(d\) $e$"""

EVERYTHING = {
    "title": f"Title {HOSTILE}",
    "credit": f"Credit {HOSTILE}",
    "labels": {"treatment": f"drug {HOSTILE}", "event": f"event {HOSTILE}", "columns": {"x": f"x {HOSTILE}"}},
    "regimes": [
        {
            "name": f"{{x}} {{y}} {HOSTILE}",
            "start_when": "ph < x or sofa > y",
            "grid": {"x": [7.1, 7.15, 7.25], "y": [12, 14, 30]},
        },
        {"name": "never", "start_when": False},
    ],
    "weights": {"treatment_model": "time + sofa + ph + admission", "loss_model": "sofa", "truncate": {"value": 30}},
    "estimators": ["aj", "msm", "direct", "dr"],
    "dr": {"times": []},
    "msm": {"formula": "regime + time + ckd", "baseline": ["ckd"]},
    "contrasts": {"reference": ["observed", "never"], "times": [4, 8]},
    "bootstrap": {"replicates": 10},
    "confidence_level": 0.9,
}


def write_study(folder, scenario=None, people=900, **changes):
    table = dtr.simulate_aki(people, days=8, seed=3, scenario=scenario or dtr.Scenario())
    table["stay"] = [f"SECRET{stay:05}" for stay in table["stay"]]
    table["surname"] = "Private" + table["stay"].str[6:]
    table["admission"] = table["admission"].replace("no surgery", HOSTILE)
    table = table.rename(columns={"rrt": "started"})
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / "cohort.csv", index=False)
    roles = {"id": "stay", "time": "day", "treatment": "started", "event": "died", "competing": "discharged"}
    params = {
        "data": {"path": "cohort.csv", **roles, **({"lost": "lost"} if "lost" in table else {})},
        "horizon": 8,
        "regimes": [{"name": "pH < {x}", "start_when": "ph < x", "grid": {"x": [7.1, 7.15, 7.25]}}],
        "weights": {"treatment_model": "time + sofa + ph + admission"},
    }
    (folder / "study.yml").write_text(yaml.safe_dump(params | changes), encoding="utf-8")
    return folder / "study.yml"


def words_on(page):
    """What a reader sees of a page."""
    source = re.sub(r"(?s)<(script|style|details)\b.*?</\1>", "", page.read_text(encoding="utf-8"))
    return " ".join(html.unescape(re.sub(r"<[^>]+>", "", source)).split())
