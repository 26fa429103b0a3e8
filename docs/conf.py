"""How Sphinx builds the manual. Its pages are plain Markdown, which reads as well in the clone."""

project = html_title = "epistrata"
extensions = ["myst_nb", "sphinx.ext.autodoc"]
html_theme = "furo"
html_show_copyright = False
highlight_language = "text"
myst_heading_anchors = 3
# Docstrings mark code with single backticks, as Markdown does.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints_format = "short"
python_maximum_signature_line_length = 90
# The notebook is stored with its outputs.
nb_execution_mode = "off"
nb_execution_timeout = 1800
nb_execution_raise_on_error = nb_execution_in_temp = True
