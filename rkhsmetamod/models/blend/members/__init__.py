"""A file for each member of the blend, and the list of them. docs/engine.md says what each is worth."""

from rkhsmetamod.models.blend.member import Member

from . import lasso, linked, local, networks, ordinary, product, ridges

MEMBERS: list[Member] = [
    ordinary.fit,
    linked.fit,
    lasso.fit,
    product.fit,
    local.fit,
    ridges.fit,
    networks.fit,
    networks.fit_linked,
]
