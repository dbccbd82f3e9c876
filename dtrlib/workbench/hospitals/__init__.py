"""One study in many hospitals: each one's `export` of aggregates, and their `pooled` results."""
