"""The stored formats: the only code that knows a file's layout."""
