"""From a study to its report.

Chapters call `chapter.begin` and the module of `evidence` that has their sentences, charts and tables. Those are made
from `words`, `charts` and `tables`. `build` runs the study once and hands the chapters to `site`.
"""
