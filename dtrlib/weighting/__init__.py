"""The chances of starting and of being lost, and the weights that they give.

May use `models` and all below it.
"""
