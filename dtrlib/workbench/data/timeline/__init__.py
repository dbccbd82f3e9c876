"""The one road from every shape of data to a cohort's table.

A reader gives a `Timeline`: entry, values, episodes of treatment and endings. The code here reads times, finds time
zero, settles ties, follows secondary outcomes and cuts steps. It knows no reader.
"""
