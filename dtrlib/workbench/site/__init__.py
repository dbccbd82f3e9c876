"""From a book of .qmd chapters to a website that needs no network. It knows no statistics.

May use `base`.
"""
