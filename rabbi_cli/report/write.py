"""Write the reports of result folders."""

import hashlib
import io
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

from matplotlib.figure import Figure

from rabbi_cli.plotting.fonts import add_fonts_for, described, missing_font_advice
from rabbi_cli.plotting.plots import plots
from rabbi_cli.plotting.study import Study
from rabbi_cli.plotting.style import check_style, styled
from rabbi_cli.report.growth import growth_csv, growths
from rabbi_cli.report.latex import missing_characters, regret_tex
from rabbi_cli.report.page import Picture, answer, page
from rabbi_cli.report.ranking import rank
from rabbi_cli.results.folder import find_result_folders, load_results, read_run
from rabbi_cli.results.frames import to_csv
from rabbi_cli.results.migrations import upgraded
from rabbi_cli.support.errors import InputError, unknown
from rabbi_cli.support.files import make_folder, replace_files

#: Without the date, the same results give the same bytes.
_FORMATS: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}
_log = logging.getLogger("rabbi")


def write_reports(
    path: Path, formats: str, policies: Sequence[str], style: str | None
) -> Iterator[tuple[Path, str]]:
    """Yields each page and its answer. With `policies`, a folder that has none is passed over."""
    chosen = [name.strip().lower() for name in formats.split(",")]
    for name in (name for name in chosen if name not in _FORMATS):
        raise InputError(f"--format: {unknown('format', name, _FORMATS)}")
    check_style(style)
    labels = {folder: read_run(folder)["policies"] for folder in find_result_folders(path)}
    known = dict.fromkeys(label for own in labels.values() for label in own)
    for label in (label for label in policies if label not in known):
        raise InputError(f"--policy: {unknown('label', label, known)}")
    for folder, own in labels.items():
        if not policies or set(policies) & set(own):
            yield folder / "report.html", _write_report(folder, chosen, policies, style)


def _write_report(
    folder: Path, formats: list[str], policies: Sequence[str], style: str | None
) -> str:
    results = upgraded(load_results(folder))
    study = Study.of(results, policies)
    ranking = rank(study, study.episodes) if study.policies else None
    found, pictures = growths(study), []
    figures: dict[str, bytes] = {}
    with styled(style):
        if undrawn := add_fonts_for(study.texts):
            _log.warning(f"warning: {folder / 'figures'}: {missing_font_advice(undrawn)}")
        for plot in plots(study) if study.policies else ():
            drawn = {kind: _drawn(plot.figure, kind) for kind in {"png", *formats}}
            pictures.append(Picture(plot.title, drawn["png"], plot.figure.get_figwidth()))
            figures |= {f"{plot.name}.{kind}": drawn[kind] for kind in formats}

    if unset := missing_characters(study):
        _log.warning(
            f"warning: {folder / 'regret.tex'}: pdfLaTeX's font, Computer Modern, lacks "
            f"{described(unset)}, so code points stand there; use another label."
        )
    _replace_figures(folder / "figures", figures, f"{study.policies}{to_csv(results.regret)}")
    replace_files(
        {
            folder / "growth.csv": growth_csv(study, found),
            folder / "regret.tex": regret_tex(study),
            folder / "report.html": page(study, ranking, found, pictures, results.spec_yaml),
        }
    )
    return answer(study, ranking)


def _drawn(figure: Figure, kind: str) -> bytes:
    figure.savefig(content := io.BytesIO(), format=kind, metadata=_FORMATS[kind])
    return content.getvalue()


def _replace_figures(folder: Path, figures: dict[str, bytes], shown: str) -> None:
    """Remove our own earlier figures if they show other results. The user's files stay."""
    make_folder(folder)
    listing, stamp = folder / ".written", hashlib.sha256(shown.encode()).hexdigest()
    earlier = listing.read_text(errors="replace").split() if listing.is_file() else []
    others = sorted(set(earlier[1:]) - set(figures))
    kept = others if earlier[:1] == [stamp] else []
    contents: dict[Path, str | bytes] = {folder / name: data for name, data in figures.items()}
    replace_files(contents | {listing: "\n".join([stamp, *sorted(figures), *kept])})
    for stale in folder.iterdir():
        if stale.name in others and not kept:
            stale.unlink()
