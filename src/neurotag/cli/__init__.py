"""One thin file for each command. Each reads its settings, calls the library and prints."""
