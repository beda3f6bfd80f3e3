from dualwave.app.cli import main

main()
