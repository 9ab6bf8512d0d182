"""Each processor turns the signal into the messages of one subject. `base.py` has their hooks."""
