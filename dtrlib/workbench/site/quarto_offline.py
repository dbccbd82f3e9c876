"""Make a site that Quarto rendered work from file:// and without a network."""

import re
from base64 import b64encode
from collections.abc import Iterable
from pathlib import Path

SEARCH_INDEX = Path("dtr-assets/search-index.js")

# Quarto adds require.js, jQuery and a polyfill for outputs that might need them. Ours do not, but a user's may.
_POLYFILL = re.compile(r'<script src="https://[^">]*/polyfill\.min\.js\?features=es6"></script>')
_LOADER = (
    r"<script[^>]*>define\('jquery'.*?</script>",
    *(rf'<script src="https://[^">]*/{name}\.min\.js" integrity[^>]*></script>' for name in ("require", "jquery")),
)
_NEEDS_LOADER = re.compile(r"\brequire(js|\.config)?\(\s*[\[{]|\bjQuery\(|\$\(document\)|/embed-amd\.js")
_HOME = re.compile(r'(<a href="(?:\.\.?/)+)"')  # Only a server turns a folder into its index.html.
_MODULE = re.compile(r'(?<=<script src=")[^":]+(?=" type="module">)')
_IMPORT = re.compile(r'(?<= from ")\./[^"]+(?=";)')


def take_offline(site: Path, pages: Iterable[Path]) -> None:
    for page in pages:
        html = _POLYFILL.sub("", page.read_text(encoding="utf-8"))
        if re.search(_LOADER[0], html) and not _NEEDS_LOADER.search(html):
            for script in _LOADER:
                html = re.sub(script, "", html, count=1)  # A second is the user's.
        html = _HOME.sub(r'\1index.html"', html)
        page.write_text(_embed(_MODULE, html, page.parent), encoding="utf-8")


def _embed(address: re.Pattern[str], text: str, folder: Path) -> str:
    """Browsers refuse to load a JavaScript module from file://, but accept one from a data: address."""

    def as_data(found: re.Match[str]) -> str:
        if not (module := folder / found[0]).is_file():
            return found[0]
        code = _embed(_IMPORT, module.read_text(encoding="utf-8"), module.parent)
        return f"data:text/javascript;base64,{b64encode(code.encode()).decode()}"

    return address.sub(as_data, text)
