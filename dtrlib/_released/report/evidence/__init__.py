"""The sentences, charts and tables of the chapters, one module a chapter.

Each function takes a `Study`. Study folders hold copies of the chapters, so whatever a chapter calls here must keep
working.
"""
