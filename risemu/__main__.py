from risemu.cli.app import main

main()
