"""The files, tables and pictures that the commands and `write` produce."""
