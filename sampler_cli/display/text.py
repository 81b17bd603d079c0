"""Users' text as it may be shown on a terminal."""

# All but the tab and the line feed, since a terminal would act on them.
_CONTROLS = dict.fromkeys([*range(0x09), *range(0x0B, 0x20), *range(0x7F, 0xA0)], "\N{REPLACEMENT CHARACTER}")


def printable(text: str) -> str:
    return text.translate(_CONTROLS)
