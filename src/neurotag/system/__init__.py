"""What lies outside the program: files, cores, threads, the terminal and the Hub."""
