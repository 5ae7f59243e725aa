from kmcgen.cli.main import main

main()
