"""Builds the manual as HTML: sphinx-build -W docs site."""

from importlib.metadata import version as installed_version

project = "rkhsmetamod"
release = version = installed_version(project)
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3

smartquotes = False
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    # The members of our own base classes, but not those that scikit-learn adds.
    "inherited-members": "BaseEstimator,ClassifierMixin,RegressorMixin,_MetadataRequester",
    "exclude-members": "set_fit_request,set_predict_request,set_score_request",
}
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
