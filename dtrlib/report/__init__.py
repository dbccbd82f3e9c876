"""From results to charts, tables, prose and a website."""
