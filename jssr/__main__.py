"""``python -m jssr``."""

from jssr._cli.main import main

raise SystemExit(main())
