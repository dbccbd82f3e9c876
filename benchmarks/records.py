"""Time and peak memory of preparing params/mimic_aki.yml from generated files laid out as MIMIC-IV's are.

    python benchmarks/records.py 5000000 50000000

Each number is a count of laboratory rows; the other tables grow in proportion. The files go to a temporary folder.
"""

import argparse
import gzip
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.csv

from dtrlib.data.records.prepare import prepare
from dtrlib.data.records.schema import Records
from dtrlib.studies.yaml_file import read_yaml

PARAMS = Path(__file__).parent.parent / "params" / "mimic_aki.yml"

# In each query `i` counts the rows. u(i, salt) is uniform on [0, 1), and stay `s` lasts from hour 0 to hour 120.
MACROS = """
    CREATE MACRO u(i, salt) AS (hash(i * 16 + salt) % 1000003) / 1000003;
    CREATE MACRO pick(x, n) AS floor(x * n)::BIGINT;
    CREATE MACRO clock(s, hours) AS
        (TIMESTAMP '2150-01-01' + to_minutes(s * 97 + floor(hours * 60)::BIGINT))::TIMESTAMP_S;
"""
LABORATORY = """
    SELECT i AS labevent_id, s AS subject_id, s AS hadm_id, i // 8 AS specimen_id,
        coalesce([50912, 50820, 50971, 51006, 50960][item], 51200 + item) AS itemid, 'P0AB12' AS order_provider_id,
        clock(s, hours) AS charttime, clock(s, hours + 1) AS storetime, x::VARCHAR AS value, x AS valuenum,
        coalesce(['mg/dL', 'units', 'mEq/L', 'mg/dL', 'mg/dL'][item], 'K/uL') AS valueuom,
        1.5 AS ref_range_lower, 9.5 AS ref_range_upper, 'abnormal' AS flag, 'ROUTINE' AS priority,
        CASE WHEN u(i, 4) < 0.1 THEN 'Verified by repeat analysis, specimen slightly haemolysed.' END AS comments
    FROM (SELECT i, pick(u(i, 0), 2 * {stays}) AS s, 1 + pick(u(i, 1), 40) AS item, 2000 * u(i, 2) - 1800 AS hours,
        round(coalesce([1, 7, 3.5, 20, 1.5][item], 5) + [0.5, 0.9][1 + (item != 2)::INT] * u(i, 3), 2) AS x FROM rows)
"""
CHARTED = "(SELECT i, pick(u(i, 0), {stays}) AS s, 120 * u(i, 1) AS hours FROM rows)"

# For each file, the laboratory rows to each of its rows, and its query.
PER_STAY = 1_600
TABLES = {
    "hosp/labevents": (1, LABORATORY),
    "icu/icustays": (
        PER_STAY,
        "SELECT i AS subject_id, i AS hadm_id, i AS stay_id, clock(i, 0) AS intime, clock(i, 120) AS outtime FROM rows",
    ),
    "hosp/patients": (
        PER_STAY,
        "SELECT i AS subject_id, ['F', 'M'][1 + i % 2] AS gender, 18 + i % 70 AS anchor_age, 2150 AS anchor_year "
        "FROM rows",
    ),
    "hosp/admissions": (
        PER_STAY,
        "SELECT i AS hadm_id, clock(i, -9000) AS dischtime, 'URGENT' AS admission_type, "
        "(i % 9 = 0)::INT AS hospital_expire_flag, CASE WHEN i % 9 = 0 THEN clock(i, 118) END AS deathtime FROM rows",
    ),
    "hosp/diagnoses_icd": (
        25,
        "SELECT s AS subject_id, s AS hadm_id, "
        f"CASE i % 500 WHEN 0 THEN 'N186' WHEN 1 THEN 'N183' ELSE 'I10' END AS icd_code FROM {CHARTED}",
    ),
    "icu/outputevents": (
        30,
        "SELECT s AS stay_id, clock(s, hours) AS charttime, 226559 AS itemid, pick(u(i, 2), 300) AS value, "
        f"'ml' AS valueuom FROM {CHARTED}",
    ),
    "icu/inputevents": (
        15,
        "SELECT s AS stay_id, clock(s, hours - 1) AS starttime, clock(s, hours) AS endtime, 225158 AS itemid, "
        f"200 * u(i, 2) AS amount, 'ml' AS amountuom, 60 + s % 40 AS patientweight FROM {CHARTED}",
    ),
    "icu/procedureevents": (
        200,
        "SELECT s AS subject_id, s AS stay_id, clock(s, hours) AS starttime, "
        f"CASE WHEN i % 100 = 0 THEN 225802 ELSE 225792 END AS itemid, 60 + s % 40 AS patientweight FROM {CHARTED}",
    ),
}


def generate(root: Path, rows: int) -> None:
    database = duckdb.connect()
    database.execute("SET enable_progress_bar = false;" + MACROS)
    for name, (ratio, query) in TABLES.items():
        path = root / f"{name}.csv.gz"
        path.parent.mkdir(exist_ok=True)
        counted = f"WITH rows AS (SELECT range AS i FROM range({rows // ratio}))"
        batches = pa.RecordBatchReader.from_stream(database.sql(counted + query.format(stays=rows // PER_STAY)))
        with gzip.open(path, "wb", compresslevel=1) as file, pyarrow.csv.CSVWriter(file, batches.schema) as writer:
            for batch in batches:
                writer.write(batch)


def measure(root: Path, rows: int) -> str:
    params = read_yaml(PARAMS)
    started = time.perf_counter()
    prepared = prepare(Records.model_validate(params["records"] | {"root": root}), params["horizon"])
    seconds = time.perf_counter() - started
    usage = resource.getrusage(resource.RUSAGE_SELF)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    size = (root / "hosp/labevents.csv.gz").stat().st_size
    return (
        f"{rows:,} laboratory rows ({size / 1e9:.2f} GB gzipped), {prepared.sources['used'].sum():,} records used, "
        f"{prepared.flow['remaining'].iloc[-1]:,} stays entered: {seconds:.0f} s, "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, peak memory {peak / 1e9:.2f} GB"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="+")
    # Each step has a process of its own, so that the peak is that of the preparation alone.
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for rows in parser.parse_args().rows:
            with tempfile.TemporaryDirectory() as folder:
                pool.submit(generate, Path(folder), rows).result()
                print(pool.submit(measure, Path(folder), rows).result(), flush=True)


if __name__ == "__main__":
    main()
