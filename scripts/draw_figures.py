"""``make figures``: run the examples of the pages that draw their own pictures."""

import contextlib
import re
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"

with contextlib.chdir(DOCS / "figures"):
    for page in "tutorial.md", "sketching.md", "least_squares.md", "exponential.md", "troubleshooting.md":
        examples = re.findall(r"^```python\n(.*?)^```$", (DOCS / page).read_text(), re.MULTILINE | re.DOTALL)
        exec("\n".join(examples), {})
