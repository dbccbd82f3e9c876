"""Estimators of what would happen under each regime."""
