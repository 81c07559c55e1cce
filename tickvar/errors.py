"""The one error that is the user's to mend."""


class InputError(ValueError):
    """Bad data or options. The message says what, where, and what to do."""


def listed_names(names: list[str]) -> str:
    """
    >>> listed_names(list("ABCDEFG"))
    "'A', 'B', 'C', 'D', 'E' and 2 more"
    """
    return ", ".join(map(repr, names[:5])) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")
