"""Numbers in sentences."""


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, which must have a regular plural: "1 step" or "1,200 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
