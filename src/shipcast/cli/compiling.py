"""The `precompile` command."""


def precompile() -> None:
    """Compile the inner loops now, so that no later command waits for that. It takes a few minutes, once."""
    from shipcast.precompile import main

    main()
