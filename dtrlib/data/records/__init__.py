"""From timestamped records to a person-period table, without looking ahead.

`schema` is the `records:` section of a params file and `prepare` carries it out:

    files -> scan -> stays, sources -> variables -> follow_up -> prepare

Nothing is imported here, so that reading a params file loads neither DuckDB nor pandas.
"""
