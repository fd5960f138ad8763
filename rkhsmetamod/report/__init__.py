"""The HTML report of an analysis.

`page` fills the templates page.html and curve.html. `findings` words the sentences at the top of each output's section,
with the help of `dependent`, `curves` and `phrases`. `image` embeds the plots.
"""
