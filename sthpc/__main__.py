from sthpc.cli import main

main(prog_name="sthpc")
