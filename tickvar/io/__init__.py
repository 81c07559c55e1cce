"""From files as users have them to rows in order of time. `tickvar.io.read_bars` is the way in."""
