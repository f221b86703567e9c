"""``python -m proofmass`` is the ``proofmass`` command."""

from proofmass.cli import main

if __name__ == "__main__":
    main()
