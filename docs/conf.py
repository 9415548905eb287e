"""Build with: python tasks.py docs"""

import logging
import os
import shutil
import tempfile
from pathlib import Path

from jupyter_client import KernelManager

HERE = Path(__file__).parent

project = "aggreg"
author = copyright = "The aggreg developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "conf.py"]
html_theme, html_title = "furo", "aggreg"
html_static_path, html_css_files = ["_static"], ["wide.css"]
myst_heading_anchors = 3
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar, napoleon_use_rtype = True, False

nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode, nb_execution_timeout, nb_execution_raise_on_error = "force", 300, True
nb_output_stderr = "warn"
os.environ.pop("MPLBACKEND", None)  # any other than the notebook's own would swallow the figures
os.environ["TQDM_DISABLE"] = "1"  # nobody watches these notebooks run
logging.getLogger("traitlets").setLevel(logging.WARNING)
if os.name == "posix":  # a kernel on TCP warns that it is not encrypted
    SOCKETS = tempfile.TemporaryDirectory()
    KernelManager.transport, KernelManager.ip = "ipc", f"{SOCKETS.name}/kernel"

# Sphinx reads only what is under this folder.
shutil.rmtree(HERE / "vignettes", ignore_errors=True)
shutil.copytree(HERE.parent / "vignettes", HERE / "vignettes")


def require_figures(app, error):
    """Each `figure = ` in a vignette must have become an image, and every vignette has at least one."""
    for source in sorted((HERE / "vignettes").glob("*.py")) if error is None else ():
        drawn = max(source.read_text(encoding="utf-8").count("\nfigure = "), 1)
        page = Path(app.outdir, "vignettes", f"{source.stem}.html").read_text(encoding="utf-8")
        if (shown := page.count('src="../_images/')) < drawn:
            raise RuntimeError(f"{source.name} draws {drawn} figures, but its page shows {shown}.")


def setup(app):
    app.connect("build-finished", require_figures)
