"""The eICU study of transfusion as two sites, smaller and larger hospitals, which share only their exports.

It writes the two exports, and the pooled tables, to one folder.
"""

import argparse
from pathlib import Path

import pandas as pd
import yaml

import dtrlib as dtr

STUDY = Path(__file__).resolve().parents[1] / "params" / "eicu_transfusion.yml"


def hospitals_by_size(demo: Path) -> dict[str, list[int]]:
    """Each half of the stays. For want of beds, a hospital's size is its number of units, and then of stays."""
    stays = pd.read_csv(demo / "patient.csv.gz")
    sizes = (
        stays.groupby("hospitalid")["wardid"].agg(["nunique", "size"]).sort_values(["nunique", "size", "hospitalid"])
    )
    smaller = sizes["size"].cumsum() <= len(stays) / 2
    return {"smaller": sizes.index[smaller].tolist(), "larger": sizes.index[~smaller].tolist()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demo", type=Path, help="the folder of the eICU demo")
    parser.add_argument("--out", type=Path, default=Path("results/eicu_hospitals"))
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as in `dtr run`")
    options = parser.parse_args()
    settings = {key: yaml.safe_load(value) for key, value in (each.split("=", 1) for each in options.set)}

    options.out.mkdir(parents=True, exist_ok=True)
    files = []
    for site, hospitals in hospitals_by_size(options.demo).items():
        own = {
            "records.root": options.demo.resolve(),
            "records.variables.hospital": {"number": "hospitalid"},
            "records.exclude.At the other site": f"hospital not in {hospitals}",
        }
        files.append(options.out / f"{site}.json")
        dtr.export(STUDY, files[-1], settings | own, site=site)

    pooled = dtr.pool(files)
    pooled.write(options.out)
    for name in ("forest", "primary", "selection"):
        print(pooled.tables()[name].round(4).to_string(index=False), end="\n\n")


if __name__ == "__main__":
    main()
