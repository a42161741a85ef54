"""Every guess about a file. A sample and the settings go in, and a frozen plan comes out."""
