"""Where large downloads are kept: outside the checkout, so that every checkout shares them."""

import os
from pathlib import Path

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "muse-edge"
