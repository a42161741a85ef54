"""`python -m neurotag`, which is also how torchrun starts it."""

from neurotag.cli.main import run

if __name__ == "__main__":
    run()
