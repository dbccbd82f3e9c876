"""What would happen under each regime: Aalen-Johansen, the MSM, direct and doubly robust.

May use `weighting` and all below it.
"""
