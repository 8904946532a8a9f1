"""Where events come from: an FDSN service, or a folder of files."""
