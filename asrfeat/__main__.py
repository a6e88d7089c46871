from asrfeat.cli import main

raise SystemExit(main())
