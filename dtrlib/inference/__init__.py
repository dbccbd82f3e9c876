"""How sure the estimates are, and how much of the best regime's lead is luck.

May use `estimators` and all below it.
"""
