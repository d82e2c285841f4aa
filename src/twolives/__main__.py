from twolives.cli import main

main()
