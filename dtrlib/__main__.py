"""`python -m dtrlib` is `dtr`."""

from dtrlib.workbench.command.cli import main

raise SystemExit(main())
