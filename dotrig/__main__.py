from dotrig.cli import main

main()
