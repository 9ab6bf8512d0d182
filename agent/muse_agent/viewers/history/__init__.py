"""What the page remembers of each headband: its seconds, its wearings and its sittings.

`seconds` turns messages into one `Sums` for each second. `keeper` holds those until they are saved
to the `database`, and a `record` with its `timeline` reads both as one. Each of the other modules
makes one of the page's views from that.
"""
