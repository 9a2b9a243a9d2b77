"""`python -m compledger`."""

from compledger.services.cli.main import main

main()
