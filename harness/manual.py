"""The code on the manual's pages, for tests to run as a reader would."""

import re

from harness.support import ROOT


def blocks(page, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.S | re.M)


def class_code(page, name):
    """The block that defines a class."""
    (code,) = (block for block in blocks(page) if f"class {name}(" in block)
    return code


def save_class(page, name, folder):
    """Write that to a module named after it, and give its `module:Class`."""
    (folder / f"{name.lower()}.py").write_text(class_code(page, name))
    return f"{name.lower()}:{name}"
