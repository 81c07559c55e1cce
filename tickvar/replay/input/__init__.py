"""From files as users have them to rows in order of time. `tickvar.replay.reading` is the way in."""
