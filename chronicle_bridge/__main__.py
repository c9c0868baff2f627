"""`python -m chronicle_bridge`."""

from chronicle_bridge.cli.main import main

if __name__ == "__main__":
    main()
