from cbmfit.cli.main import run

run()
