from raytl.cli import main

raise SystemExit(main())
