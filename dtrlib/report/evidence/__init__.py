"""The sentences, charts and tables of the chapters, one module a chapter.

Each function takes a `Study`. For a part that the study does not use it returns None or no text, because a plain
`quarto render` runs a conditional part before it drops it. Study folders hold copies of the chapters, so whatever a
chapter calls here must keep working.
"""
