from ipregel.cli import main

main()
