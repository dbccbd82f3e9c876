"""Invented wards as the sites of one study."""

import yaml

import dtrlib as dtr
from tests.ward import TREATMENT_MODEL, ward

STUDY = {
    "data": {
        "path": "ward.csv",
        "id": "person",
        "time": "day",
        "treatment": "treated",
        "event": "died",
        "competing": "home",
    },
    "horizon": 4,
    "regimes": [{"name": "from {x}", "start_when": "score >= x", "grid": {"x": [1, 2, 9]}}],
    "weights": {"treatment_model": TREATMENT_MODEL},
    "estimators": ["aj", "dr"],
    "contrasts": {"times": [2, 4]},
}


def site(folder, people=900, seed=0, table=None, **keys):
    """Writes a site's data and params, and returns the params file."""
    folder.mkdir(parents=True, exist_ok=True)
    (ward(people, 4, seed) if table is None else table).to_csv(folder / "ward.csv", index=False)
    (folder / "params.yml").write_text(yaml.safe_dump(STUDY | keys))
    return folder / "params.yml"


def exported(folder, **options):
    dtr.export(site(folder, **options), file := folder.with_suffix(".json"))
    return file
