"""The metamodel of an output that is a curve: functional principal components, with a regression for each score.

A *form* (forms.py) turns a few numbers, the *scores*, into a curve. An *emulator* (function.py) predicts a form's
scores from the inputs. Each *member* (members.py) fits one kind of form, and so gives a *candidate* (candidate.py).
cross_validation.py chooses the best candidates, blending.py averages them, and error_bars.py sizes their uncertainty.
posterior.py gives that uncertainty as a Gaussian process, and regressor.py is the estimator that users see.
"""
