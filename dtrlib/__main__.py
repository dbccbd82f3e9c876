"""`python -m dtrlib` is `dtr`."""

from dtrlib.command.cli import main

raise SystemExit(main())
