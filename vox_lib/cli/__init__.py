"""The commands. Printing and exit codes live only here."""
