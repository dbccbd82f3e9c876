"""`dtr init`: a study folder of one's own."""

from pathlib import Path

from dtrlib.base.errors import InputError
from dtrlib.base.publish import check_folder
from dtrlib.site.book import Book, copy_book, packaged_book


def create_study(folder: Path, data: Path | None) -> Path:
    """Write the chapters and a params file, drafted from `data` or else the simulated study's. Returns that file."""
    check_folder(folder)
    params = folder / "params" / "study.yml"
    if params.exists():
        raise InputError(f"{params} exists already. Choose a new folder.")
    if data is None:
        text = (packaged_book() / "params" / "aki.yml").read_text(encoding="utf-8")
    else:
        from dtrlib.command.draft import draft_params

        text = draft_params(data, params)
    copy_book(folder)
    for chapter in Book.read(folder).chapters:  # A plain `quarto render` takes the params that the chapters name.
        file = folder / chapter.path
        file.write_bytes(file.read_bytes().replace(b"params/aki.yml", b"params/study.yml"))
    params.parent.mkdir(exist_ok=True)
    params.write_text(text, encoding="utf-8")
    return params
