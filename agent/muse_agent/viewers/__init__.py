"""`watch` and `web`, which are plain subscribers."""
