"""Build with `sphinx-build -W docs site`."""

import inspect

import sktime_cvm
import sktime_cvm.forecasting

project = "sktime_cvm"
release = sktime_cvm.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "pydata_sphinx_theme"
html_title = f"sktime_cvm {release}"
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"header_links_before_dropdown": 7, "secondary_sidebar_items": []}
html_sidebars = {"method": [], "references": [], "development": []}

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "filename_pattern": ".*",
    # Reproducing the paper takes minutes, and the evidence pages hold its output.
    "ignore_pattern": "paper",
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
    "show_signature": False,
}


def own_members(cls: type) -> dict[str, str]:
    """What a class has from this package, without the dozens that it inherits."""
    return {
        name: "property" if isinstance(value, property) else "method"
        for kind in cls.__mro__
        if kind.__module__.startswith("sktime_cvm")
        for name, value in vars(kind).items()
        if inspect.isfunction(value) or isinstance(value, property)
        if not name.startswith("_")
    }


autosummary_context = {
    "own_members": {
        name: own_members(member)
        for module in (
            sktime_cvm,
            sktime_cvm.forecasting,
            sktime_cvm.model_selection,
            sktime_cvm.power,
        )
        for name, member in vars(module).items()
        if inspect.isclass(member)
    }
}
