"""``python -m icefuzz_xr`` is the ``icefuzz`` command."""

from .cli import main

if __name__ == "__main__":
    main(prog_name="icefuzz")
