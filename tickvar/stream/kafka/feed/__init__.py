"""A feed's messages, read into columns."""

from tickvar.stream.kafka.feed.reader import FeedReader

__all__ = ["FeedReader"]
