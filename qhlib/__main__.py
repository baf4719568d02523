from qhlib.cli import main

main(prog_name="qhlib")
