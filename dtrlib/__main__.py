"""`python -m dtrlib` is `dtr`."""

from dtrlib.cli import main

raise SystemExit(main())
