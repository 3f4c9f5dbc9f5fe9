"""Lists of values in an option."""


def split_list(text: str) -> list[str]:
    """At the commas that are not inside a function's brackets."""
    parts, depth = [""], 0
    for letter in text:
        depth += (letter == "(") - (letter == ")")
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return [part.strip() for part in parts]
