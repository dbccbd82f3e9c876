"""Inline values, conditional parts and computed captions, in which the chapters of released folders are written."""
