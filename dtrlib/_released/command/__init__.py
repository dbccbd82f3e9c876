"""`dtrlib.command`: where the `dtr` script of an earlier editable install looks."""
